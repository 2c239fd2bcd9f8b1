"""The service's log. No thread that logs ever waits for it.

Selecting text in a Windows console blocks every write to it, and the thread may hold a lock that Abort needs.
"""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from logging.handlers import QueueHandler, QueueListener, RotatingFileHandler
from pathlib import Path
from queue import SimpleQueue

from stopflow._parts import PARTS, module_name


def logging_to_console() -> AbstractContextManager[None]:
    """Warnings and errors only."""
    # On a full disk, each record would otherwise print a traceback.
    logging.raiseExceptions = False
    logging.captureWarnings(True)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    return _queued(handler, logging.WARNING)


def logging_to_file(path: Path) -> AbstractContextManager[None]:
    handler = _LogFile(path, maxBytes=5 << 20, backupCount=5, encoding="utf-8", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    for part in PARTS:
        logging.getLogger(module_name(part)).setLevel(logging.INFO)
    return _queued(handler, logging.INFO)


class _LogFile(RotatingFileHandler):
    def rotate(self, source: str, dest: str) -> None:
        from runstore.files import move

        move(Path(source), Path(dest))

    def close(self) -> None:
        # What a full disk has not taken cannot be flushed, and is no reason to end with an error.
        with suppress(OSError):
            super().close()


@contextmanager
def _queued(handler: logging.Handler, level: int) -> Iterator[None]:
    records: SimpleQueue[logging.LogRecord] = SimpleQueue()
    entrance = QueueHandler(records)
    entrance.setLevel(level)
    listener = QueueListener(records, handler)
    with closing(handler):
        listener.start()
        logging.getLogger().addHandler(entrance)
        try:
            yield
        finally:
            logging.getLogger().removeHandler(entrance)
            listener.stop()
