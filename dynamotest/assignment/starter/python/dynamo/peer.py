"""Calls another node. You need not change this file."""

import json
import socket
import threading
import time
from typing import Any, NamedTuple

from .connection import Connection, Message
from .errors import Unreachable, raise_for_status

# Each idle connection costs two file descriptors and a thread at the peer.
MAX_IDLE_PER_ADDRESS = 8

_idle: dict[str, list[Connection]] = {}
_idle_lock = threading.Lock()


class Peer(NamedTuple):
    """A node of a preference list."""

    id: str
    # `host:port`. Reach the node only by this, which need not be the port that it listens on.
    address: str

    def call(self, route: str, request: Any, timeout: float) -> Any:
        """Sends `request` to the route of that name in the peer's `peer_routes`, at most once.

        Returns the reply, or raises a `CallFailed`: `Crashed` if the peer is, and `Unreachable` if
        the connection breaks or `timeout` seconds pass.
        """
        head = [f"POST /peer/{route} HTTP/1.1", f"Host: {self.address}"]
        body = json.dumps(request).encode()
        try:
            reply = _exchange(self.address, head, body, timeout)
            _, status_text, *_ = reply.first_line.split()
            status = int(status_text)
        except (OSError, ValueError) as error:
            raise Unreachable(f"{self.address}: {error}") from error
        raise_for_status(status, reply.body)
        return json.loads(reply.body)


def _exchange(address: str, head: list[str], body: bytes, timeout: float) -> Message:
    deadline = time.monotonic() + timeout
    connection = _take_connection(address, timeout)
    connection.deadline = deadline
    try:
        connection.send(head, body)
        reply = connection.receive()
    except (OSError, ValueError):
        # Kept open, it could hand this call's late reply to the next call.
        connection.close()
        raise
    with _idle_lock:
        idle = _idle.setdefault(address, [])
        if reply.is_last() or len(idle) >= MAX_IDLE_PER_ADDRESS:
            connection.close()
        else:
            idle.append(connection)
    return reply


def _take_connection(address: str, timeout: float) -> Connection:
    while True:
        with _idle_lock:
            if not _idle.get(address):
                break
            connection = _idle[address].pop()
        if connection.is_reusable():
            return connection
        connection.close()
    host, _, port = address.rpartition(":")
    return Connection(socket.create_connection((host, int(port)), timeout))
