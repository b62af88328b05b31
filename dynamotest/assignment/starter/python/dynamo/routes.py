"""Turns HTTP requests into calls of a `Server`.

You need not change this file: your own routes go in `Server.peer_routes`.
"""

import json
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable, Protocol
from urllib.parse import parse_qs, unquote

from .api import Entry, PeerRoute, format_clock, parse_clock
from .clock import VectorClock
from .connection import Message
from .errors import BadRequest, CallFailed, NoSuchRoute
from .peer import Peer

# Takes a request, and returns what its reply is to have as JSON.
Handler = Callable[[Message], Any]


class Node(Protocol):
    def peer_routes(self) -> dict[str, PeerRoute]: ...
    def put(self, key: str, context: VectorClock, value: bytes) -> VectorClock: ...
    def get(self, key: str) -> list[Entry]: ...
    def crash(self, seconds: int) -> None: ...
    def gossip(self) -> None: ...
    def send_preference_list(self, nodes: list[Peer]) -> None: ...


def answer(handler: Handler, request: Message) -> tuple[int, bytes]:
    """The status and the body of the reply."""
    try:
        return 200, json.dumps(handler(request)).encode()
    except CallFailed as error:
        return error.status, error_body(error)
    except Exception as error:  # noqa: BLE001
        # The caller should learn of a bug, not just lose its connection.
        traceback.print_exc()
        return 500, error_body(error)


def error_body(error: Exception) -> bytes:
    return json.dumps({"error": f"{type(error).__name__}: {error}"}).encode()


def call_of(request: Message) -> tuple[str, str]:
    """The method with the path, and the query."""
    with _expecting("a request line with a path in UTF-8"):
        method, target, _ = request.first_line.split(" ")
        path, _, query = target.partition("?")
        # The path is never cleaned, since that would change keys such as "..".
        return f"{method} {unquote(path, errors='strict')}", query


def dispatch(server: Node, request: Message) -> Any:
    call, query = call_of(request)
    if call.startswith("PUT /kv/"):
        with _expecting("a context such as 0:2,1:1"):
            context = parse_clock(request.headers.get("x-dynamo-context", ""))
        clock = server.put(call.removeprefix("PUT /kv/"), context, request.body)
        return {"context": format_clock(clock)}
    if call.startswith("GET /kv/"):
        entries = server.get(call.removeprefix("GET /kv/"))
        return {"entries": [entry.to_json() for entry in entries]}
    if call == "POST /crash":
        server.crash(_seconds(query))
        return {}
    if call == "POST /gossip":
        server.gossip()
        return {}
    if call == "PUT /preference_list":
        server.send_preference_list(_nodes(request.body))
        return {}
    if route := server.peer_routes().get(call.removeprefix("POST /peer/")):
        with _expecting("JSON"):
            message = json.loads(request.body)
        return route(message)
    raise NoSuchRoute(call)


def _seconds(query: str) -> int:
    seconds = parse_qs(query).get("seconds", [""])[0]
    if not seconds.isdecimal():
        raise BadRequest("seconds must be a whole number")
    return int(seconds)


def _nodes(body: bytes) -> list[Peer]:
    with _expecting("a list of nodes, each with an id and an address"):
        nodes = [Peer(node["id"], node["address"]) for node in json.loads(body)]
        if not nodes or not all(isinstance(text, str) and text for node in nodes for text in node):
            raise ValueError
    return nodes


@contextmanager
def _expecting(what: str) -> Iterator[None]:
    """Blames the request for what goes wrong while it is read."""
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        raise BadRequest(f"expected {what}") from error
