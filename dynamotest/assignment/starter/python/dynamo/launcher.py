"""Starts the nodes, and serves their connections. You need not change this file."""

import socket
import threading
import time
from contextlib import closing, suppress
from functools import partial
from http import HTTPStatus
from typing import Callable

from .config import Config
from .connection import Connection
from .peer import Peer
from .routes import Handler, answer, dispatch, error_body
from .server import Server

# A caller that finds the queue of new connections full tries again only after a second.
BACKLOG = 1024

# Makes a node from its preference list, which begins with itself.
NodeMaker = Callable[[Config, list[Peer]], Handler]


def make_server(config: Config, nodes: list[Peer]) -> Handler:
    return partial(dispatch, Server(nodes[0].id, config.r_value, config.w_value, nodes))


def launch(config: Config, make: NodeMaker = make_server) -> list[Peer]:
    """Starts every node in the background. Each has its preference list before it serves a call."""
    listeners, nodes = [], []
    for index in range(config.cluster_size):
        port = config.starting_port + index if config.starting_port else 0
        listener = socket.create_server(("127.0.0.1", port), backlog=BACKLOG)
        listeners.append(listener)
        nodes.append(Peer(str(index), f"127.0.0.1:{listener.getsockname()[1]}"))
    for index, listener in enumerate(listeners):
        _start(listener, make(config, nodes[index:] + nodes[:index]))
    return nodes


def launch_one(config: Config, index: int, make: NodeMaker = make_server) -> Peer:
    """Starts one node in the background. The others are other processes, which may not run yet."""
    others = [*range(index + 1, config.cluster_size), *range(index)]
    return launch_knowing(config, index, others, make)


def launch_knowing(config: Config, index: int, others: list[int], make: NodeMaker) -> Peer:
    nodes = [Peer(str(own), f"127.0.0.1:{config.starting_port + own}") for own in [index, *others]]
    listener = socket.create_server(("127.0.0.1", config.starting_port + index), backlog=BACKLOG)
    _start(listener, make(config, nodes))
    return nodes[0]


def _start(listener: socket.socket, handler: Handler) -> None:
    threading.Thread(target=_accept, args=(listener, handler), daemon=True).start()


def _accept(listener: socket.socket, handler: Handler) -> None:
    """Every connection gets a thread of its own, so a node's calls can overlap."""
    while True:
        try:
            stream, _ = listener.accept()
        except OSError:
            # Out of file descriptors, most likely, until some connection ends.
            time.sleep(0.01)
            continue
        threading.Thread(target=_serve, args=(stream, handler), daemon=True).start()


def _serve(stream: socket.socket, handler: Handler) -> None:
    # A caller may hang up at any time.
    with closing(stream), suppress(OSError):
        connection, is_last = Connection(stream), False
        while not is_last:
            try:
                request = connection.receive()
            except ValueError as error:
                status, body, is_last = 400, error_body(error), True
            else:
                status, body = answer(handler, request)
                is_last = request.is_last()
            head = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}"]
            connection.send([*head, "Connection: close"] if is_last else head, body)
