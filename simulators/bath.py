"""A Julabo circulating bath round the cell and the syringes."""

from simulators.cell import Cell

LOWEST_C, HIGHEST_C = -20.0, 100.0


class Circulator:
    """A setting gets no reply. Its refusal is told once, by the next `status`."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.remote = True
        self.low_level = False
        self._error = ""

    def reply(self, command: str) -> str:
        cell = self._cell
        with cell.now():
            answers = {
                "version": "JULABO CF31 VERSION 3.0 (simulated)",
                "in_pv_00": f"{cell.bath_c:.2f}",
                "in_sp_00": f"{cell.bath_target_c:.2f}",
            }
            if command in answers or command == "status":
                return (answers.get(command) or self._status()) + "\r\n"
            self._error = self._obey(*command.partition(" ")[::2])
        return ""

    def _status(self) -> str:
        error, self._error = self._error, ""
        if self.low_level:
            return "-01 LOW LEVEL ALARM"
        runs = self._cell.bath_runs
        mode = f"{'REMOTE' if self.remote else 'MANUAL'} {'START' if runs else 'STOP'}"
        return error or f"{2 * self.remote + runs:02d} {mode}"

    def _obey(self, name: str, text: str) -> str:
        try:
            value = float(text)
        except ValueError:
            return "-08 INVALID COMMAND"
        if name not in ("out_sp_00", "out_mode_05"):
            return "-08 INVALID COMMAND"
        if not self.remote:
            return "-09 COMMAND NOT ALLOWED IN CURRENT OPERATING MODE"
        if name == "out_mode_05":
            self._cell.bath_runs = bool(value)
        elif LOWEST_C <= value <= HIGHEST_C:
            self._cell.bath_target_c = value
        else:
            return "-10 VALUE TOO SMALL" if value < LOWEST_C else "-11 VALUE TOO LARGE"
        return ""
