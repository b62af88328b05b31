"""Turns HTTP requests into calls of a `RingServer`. You need not change this file."""

from functools import partial
from typing import Any

from ..config import Config
from ..connection import Message
from ..peer import Peer
from ..routes import Handler, call_of, dispatch
from .server import RingServer


def make_ring_server(config: Config, nodes: list[Peer]) -> Handler:
    return partial(_dispatch, RingServer(config, nodes))


def _dispatch(server: RingServer, request: Message) -> Any:
    call, _ = call_of(request)
    if call.startswith("GET /owners/"):
        return {"nodes": server.owners(call.removeprefix("GET /owners/"))}
    if call.startswith("GET /local/"):
        entries = server.local(call.removeprefix("GET /local/"))
        return {"entries": [entry.to_json() for entry in entries]}
    if call == "GET /members":
        members = server.members().items()
        return {"members": [{"id": node, "alive": is_alive} for node, is_alive in members]}
    if call == "POST /recover":
        server.recover()
        return {}
    return dispatch(server, request)
