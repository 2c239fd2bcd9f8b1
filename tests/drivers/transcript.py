"""A device on loopback that expects exactly these commands, and gives exactly these replies."""

import time
from contextlib import closing, contextmanager

from simulators.line_server import LineServer


@contextmanager
def transcript(*exchanges, end=b"\r"):
    """Each exchange is a command, its reply, and perhaps the seconds by which that is late."""
    heard = []

    def reply(command):
        heard.append(command)
        if len(heard) > len(exchanges):
            return ""
        _, text, *late_s = exchanges[len(heard) - 1]
        time.sleep(sum(late_s))
        return text

    with closing(LineServer(reply, end=end)) as server:
        yield server
    assert heard == [exchange[0] for exchange in exchanges]
