"""Starts the nodes, and serves their connections. You need not change this file."""

import socket
import threading
import time
from contextlib import closing, suppress
from http import HTTPStatus

from .config import Config
from .connection import Connection
from .peer import Peer
from .routes import answer, error_body
from .server import Server

# A caller that finds the queue of new connections full tries again only after a second.
BACKLOG = 1024


def launch(config: Config) -> list[Peer]:
    """Starts every node in the background. Each has its preference list before it serves a call."""
    listeners, nodes = [], []
    for index in range(config.cluster_size):
        port = config.starting_port + index if config.starting_port else 0
        listener = socket.create_server(("127.0.0.1", port), backlog=BACKLOG)
        listeners.append(listener)
        nodes.append(Peer(str(index), f"127.0.0.1:{listener.getsockname()[1]}"))
    for index, listener in enumerate(listeners):
        _start(config, nodes, index, listener)
    return nodes


def launch_one(config: Config, index: int) -> Peer:
    """Starts one node in the background. The others are other processes, which may not run yet."""
    ports = range(config.starting_port, config.starting_port + config.cluster_size)
    nodes = [Peer(str(number), f"127.0.0.1:{port}") for number, port in enumerate(ports)]
    _start(config, nodes, index, socket.create_server(("127.0.0.1", ports[index]), backlog=BACKLOG))
    return nodes[index]


def _start(config: Config, nodes: list[Peer], index: int, listener: socket.socket) -> None:
    preference_list = nodes[index:] + nodes[:index]
    server = Server(str(index), config.r_value, config.w_value, preference_list)
    threading.Thread(target=_accept, args=(listener, server), daemon=True).start()


def _accept(listener: socket.socket, server: Server) -> None:
    """Every connection gets a thread of its own, so a node's calls can overlap."""
    while True:
        try:
            stream, _ = listener.accept()
        except OSError:
            # Out of file descriptors, most likely, until some connection ends.
            time.sleep(0.01)
            continue
        threading.Thread(target=_serve, args=(stream, server), daemon=True).start()


def _serve(stream: socket.socket, server: Server) -> None:
    # A caller may hang up at any time.
    with closing(stream), suppress(OSError):
        connection, is_last = Connection(stream), False
        while not is_last:
            try:
                request = connection.receive()
            except ValueError as error:
                status, body, is_last = 400, error_body(error), True
            else:
                status, body = answer(server, request)
                is_last = request.is_last()
            head = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}"]
            connection.send([*head, "Connection: close"] if is_last else head, body)
