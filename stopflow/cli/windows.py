"""Hearing from Windows that the console is being closed, or that the user is logging off or shutting down.

Windows ends the process as soon as the handler returns, and after five seconds at most. A signal handler of
Python's only sets a flag and returns, so the work has to be done within a handler of our own.
"""

import ctypes
import logging
import sys
import threading
from collections.abc import Callable
from ctypes import wintypes

assert sys.platform == "win32"

log = logging.getLogger(__name__)

WINDOW_TITLE = "Stopflow service"
CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT = 2, 5, 6
WM_ENDSESSION = 0x0016
_GWLP_WNDPROC = -4
# The highest that is open to programs. Python's launcher takes this process with it, so it must be told later.
_FIRST_TO_SHUT_DOWN = 0x3FF

_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
_WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)
# Windows calls them for as long as the process lives, so they must not be collected.
_console_handlers: list[Callable[[int], int]] = []


def before_ending(action: Callable[[], None]) -> None:
    """Call `action`, on another thread, before Windows ends this process."""

    def on_console_event(event: int) -> bool:
        if event not in (CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT):
            return False
        action()
        return True

    kernel32 = ctypes.WinDLL("kernel32")
    _console_handlers.append(_ConsoleHandler(on_console_event))
    kernel32.SetConsoleCtrlHandler(_console_handlers[-1], True)
    kernel32.SetProcessShutdownParameters(_FIRST_TO_SHUT_DOWN, 0)
    threading.Thread(target=_watch_session, args=(action,), name="session", daemon=True).start()


def _watch_session(action: Callable[[], None]) -> None:
    """A program that has loaded user32, as Python has, hears of a logoff only through a window."""
    user32 = ctypes.WinDLL("user32")
    user32.CreateWindowExW.restype = wintypes.HWND
    user32.DefWindowProcW.argtypes = _MESSAGE
    user32.DefWindowProcW.restype = wintypes.LPARAM

    def on_message(window: int, message: int, ending: int, details: int) -> int:
        if message == WM_ENDSESSION and ending:
            action()
            return 0
        return int(user32.DefWindowProcW(window, message, ending, details))

    # Never shown. It borrows a built-in class, and is then given our procedure.
    window = user32.CreateWindowExW(0, "STATIC", WINDOW_TITLE, 0, 0, 0, 0, 0, None, None, None, None)
    if not window:
        log.warning("A logoff cannot be noticed on this computer, so stop the service before you log off.")
        return
    procedure = _WindowProcedure(on_message)
    user32.SetWindowLongPtrW(wintypes.HWND(window), _GWLP_WNDPROC, procedure)
    message = wintypes.MSG()
    while user32.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
        user32.DispatchMessageW(ctypes.byref(message))
