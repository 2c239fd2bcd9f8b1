"""A Julabo circulating bath round the cell and the syringes."""

from simulators.cell import Cell

LOWEST_C, HIGHEST_C = -20.0, 100.0


class Circulator:
    """A setting gets no reply. Its refusal is told once, by the next `status`."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.remote = True
        self.low_level = False
        # Such as "-20 WARNING: CLEAN CONDENSER". The bath runs on, and gives this in place of its status.
        self.warning = ""
        self.running_code = 3  # 4 on the FC series
        self.sends_xon_xoff = False
        self.takes_lower_case = True
        self._error = ""

    def reply(self, command: str) -> str:
        if not self.takes_lower_case and not command.isupper():
            return ""
        reply = self._reply(command.lower())
        return f"\x13{reply}\x11" if reply and self.sends_xon_xoff else reply

    def _reply(self, command: str) -> str:
        cell = self._cell
        with cell.now():
            answers = {
                "version": "JULABO CF31 VERSION 3.0 (simulated)",
                "in_pv_00": f"{cell.bath_c:.2f}",
                "in_sp_00": f"{cell.bath_target_c:.2f}",
                "in_mode_05": f"{cell.bath_runs:d}",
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
        code = self.running_code if self.remote and runs else 2 * self.remote + runs
        return self.warning or error or f"{code:02d} {mode}"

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
