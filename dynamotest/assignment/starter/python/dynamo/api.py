"""What the calls take and return. You need not change this file."""

from __future__ import annotations

import base64
from typing import Any, Callable, NamedTuple

from .clock import VectorClock

# Answers one kind of call from another node. The request and the reply are whatever JSON can hold.
PeerRoute = Callable[[Any], Any]


class Entry(NamedTuple):
    """One version of a key. JSON holds no bytes, so send it to a peer as `to_json()`."""

    context: VectorClock
    value: bytes

    def to_json(self) -> dict[str, str]:
        value = base64.b64encode(self.value).decode()
        return {"context": format_clock(self.context), "value_base64": value}

    @staticmethod
    def from_json(fields: dict[str, str]) -> Entry:
        return Entry(parse_clock(fields["context"]), base64.b64decode(fields["value_base64"]))


def format_clock(clock: VectorClock) -> str:
    """Writes a clock as `0:2,1:1`."""
    pairs = sorted(clock.counters.items())
    return ",".join(f"{node_id}:{counter}" for node_id, counter in pairs if counter > 0)


def parse_clock(text: str) -> VectorClock:
    """The reverse of `format_clock`."""
    counters = {}
    for pair in text.split(",") if text else []:
        # An id may have colons of its own.
        node_id, _, counter = pair.strip().rpartition(":")
        if not (node_id and counter.isdecimal()):
            raise ValueError(f"{text!r} is not a clock such as 0:2,1:1")
        counters[node_id] = int(counter)
    return VectorClock(counters)
