"""A serial device on a loopback socket: commands that end in CR, one client at a time."""

import contextlib
import select
import socket
import threading
from collections.abc import Callable


class LineServer:
    def __init__(self, reply: Callable[[str], str]) -> None:
        self._reply = reply
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._closing = threading.Event()
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, name="simulated-serial", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._listener.close()

    def _ready(self, connection: socket.socket) -> bool:
        while not self._closing.is_set():
            if select.select([connection], [], [], 0.05)[0]:
                return True
        return False

    def _serve(self) -> None:
        while self._ready(self._listener):
            with contextlib.suppress(OSError), self._listener.accept()[0] as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                pending = b""
                while self._ready(connection) and (received := connection.recv(256)):
                    *commands, pending = (pending + received).split(b"\r")
                    for command in commands:
                        connection.sendall(self._reply(command.decode("latin-1")).encode("latin-1"))
