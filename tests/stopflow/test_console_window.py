"""`stopflow serve` when its console is closed or blocked, and when the user logs off."""

import ctypes
import logging
import os
import signal
import sys
import threading
from types import SimpleNamespace

import pytest

import stopflow
from stopflow import _service
from stopflow.cli.serve import serve
from tests.waiting import until

LONG_OXYGEN_RUN = {"oxygenate_s": 20_000, "recipe": {"steps": ["rank"]}}
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="These are Windows' own events")


class Console:
    """Standard error. While text is selected in a Windows console, a write does not return."""

    def __init__(self):
        self.text, self.free = "", threading.Event()
        self.free.set()

    def write(self, text):
        self.free.wait()
        self.text += text

    def flush(self):
        pass


@pytest.fixture
def while_serving(data_folder, monkeypatch):
    """Runs the command on the main thread, where signals arrive, and the given steps beside it."""
    bench = SimpleNamespace(console=Console())
    listen = _service.Service.listen

    def listening(service):
        listen(service)
        bench.service = service

    def called(steps):
        failures, over = [], threading.Event()

        def beside():
            try:
                until(lambda: "serves" in bench.console.text, 120)
                with stopflow.Client(bench.service.url, timeout_s=20) as bench.client:
                    steps(bench)
            except BaseException as failure:
                failures.append(failure)
            bench.console.free.set()
            signal.raise_signal(signal.SIGINT)
            over.set()

        monkeypatch.setattr(sys, "stderr", bench.console)
        threading.Thread(target=beside, daemon=True).start()
        serve(data=data_folder, port=0)
        over.wait()
        if failures:
            raise failures[0]

    monkeypatch.setattr(_service.Service, "listen", listening)
    monkeypatch.setattr(logging, "raiseExceptions", True)
    # With pytest's own handlers there, `logging.basicConfig` would do nothing.
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    before = {
        number: signal.signal(number, lambda *_: None) for number in map(signal.Signals.__getitem__, names)
    }
    yield called
    logging.captureWarnings(False)
    for number, handler in before.items():
        signal.signal(number, handler)


def let_oxygen_flow(bench):
    bench.client.oxygen(**LONG_OXYGEN_RUN)
    gas = bench.service.simulator.gas
    until(lambda: gas.oxygen_flows, 120)
    return gas


def test_a_blocked_console_holds_up_neither_a_shot_nor_abort_nor_the_log_file(while_serving, data_folder):
    def steps(bench):
        bench.console.free.clear()
        warning = threading.Thread(target=logging.getLogger("daq").warning, args=("a warning",), daemon=True)
        warning.start()
        run = bench.client.shot(duration_s=600)
        assert (bench.client.abort()["push_on"], run.state) == (False, "aborted")
        until(lambda: f"Run {run.id} ends" in (data_folder / "stopflow.log").read_text(encoding="utf-8"))
        bench.console.free.set()
        until(lambda: "a warning" in bench.console.text)
        assert run.id not in bench.console.text

    while_serving(steps)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGHUP")
def test_closing_the_terminal_shuts_the_oxygen(while_serving):
    def steps(bench):
        gas = let_oxygen_flow(bench)
        os.kill(os.getpid(), signal.SIGHUP)
        until(lambda: "Stopped." in bench.console.text)
        assert not gas.oxygen_flows

    while_serving(steps)


@on_windows
def test_the_oxygen_is_off_when_the_handler_for_a_closing_console_returns(while_serving):
    from stopflow.cli import windows

    def steps(bench):
        gas, handler = let_oxygen_flow(bench), windows._console_handlers[-1]
        # Ctrl-C is left to Python.
        assert (handler(0), gas.oxygen_flows) == (False, True)
        assert (handler(windows.CTRL_CLOSE_EVENT), gas.oxygen_flows) == (True, False)

    while_serving(steps)
    assert ctypes.windll.kernel32.SetConsoleCtrlHandler(windows._console_handlers[-1], False), (
        "never installed"
    )


@on_windows
def test_the_oxygen_is_off_when_the_logoff_message_is_answered(while_serving, monkeypatch):
    from stopflow.cli import windows

    # So that no other service on this computer is told.
    monkeypatch.setattr(windows, "WINDOW_TITLE", f"Stopflow test {os.getpid()}")
    user32 = ctypes.WinDLL("user32")

    def steps(bench):
        gas = let_oxygen_flow(bench)
        window = until(lambda: user32.FindWindowW(None, windows.WINDOW_TITLE))
        # The logoff was called off.
        user32.SendMessageW(window, windows.WM_ENDSESSION, False, 0)
        assert gas.oxygen_flows
        user32.SendMessageW(window, windows.WM_ENDSESSION, True, 0)
        assert not gas.oxygen_flows

    while_serving(steps)
