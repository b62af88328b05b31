"""HTTP/1.1 messages on a socket, as far as the assignment needs. You need not change this file.

All nodes share one interpreter, so this stands in for `http.server` and `http.client`, which do
much more work for each message.
"""

from __future__ import annotations

import socket
import time
from typing import NamedTuple

MAX_HEAD_BYTES = 1 << 20


class Message(NamedTuple):
    """A request or a reply. The headers' names are in lower case."""

    first_line: str
    headers: dict[str, str]
    body: bytes

    def is_last(self) -> bool:
        """Whether its sender wants no more messages on this connection."""
        is_old = "HTTP/1.0" in self.first_line.split()
        return is_old or self.headers.get("connection", "").lower() == "close"


class Connection:
    """Raises `OSError` if the connection breaks or times out, and `ValueError` for bad HTTP."""

    def __init__(self, stream: socket.socket) -> None:
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stream = stream
        self._unread = bytearray()
        # The `time.monotonic()` at which sending and receiving give up.
        self.deadline: float | None = None

    def send(self, head: list[str], json_body: bytes) -> None:
        """Sends a first line, headers and a body in one write, so that no part waits for another."""
        lines = [*head, "Content-Type: application/json", f"Content-Length: {len(json_body)}"]
        self._apply_deadline()
        self._stream.sendall("\r\n".join(lines).encode() + b"\r\n\r\n" + json_body)

    def receive(self) -> Message:
        while (end := self._unread.find(b"\r\n\r\n")) < 0:
            if len(self._unread) > MAX_HEAD_BYTES:
                raise ValueError("the headers are too long")
            self._read_more()
        first_line, *lines = self._take(end + 4)[:end].decode().split("\r\n")
        pairs = (line.partition(":") for line in lines)
        headers = {name.lower(): value.strip() for name, _, value in pairs}
        length = headers.get("content-length", "0")
        if "transfer-encoding" in headers or not length.isdecimal():
            raise ValueError("a body needs a Content-Length")
        return Message(first_line, headers, self._take(int(length)))

    def is_reusable(self) -> bool:
        """An idle connection has nothing to read, unless the other side has closed it."""
        self._stream.setblocking(False)
        try:
            self._stream.recv(1, socket.MSG_PEEK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        finally:
            self._stream.setblocking(True)
        return False

    def close(self) -> None:
        self._stream.close()

    def _take(self, count: int) -> bytes:
        while len(self._unread) < count:
            self._read_more()
        taken = bytes(self._unread[:count])
        del self._unread[:count]
        return taken

    def _read_more(self) -> None:
        self._apply_deadline()
        received = self._stream.recv(65536)
        if not received:
            raise ConnectionError("the other side closed the connection")
        self._unread += received

    def _apply_deadline(self) -> None:
        if self.deadline is not None:
            remaining = self.deadline - time.monotonic()
            if remaining <= 0:
                raise TimeoutError("timed out")
            self._stream.settimeout(remaining)
