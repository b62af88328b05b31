"""Consistent hashing with virtual nodes: each node has many tokens on a circle of hashes."""

import hashlib
from bisect import bisect
from collections.abc import Iterable

# With more tokens the shares come closer to each other.
TOKENS_OF_A_NODE = 128


def position(text: str) -> str:
    """A place on the circle, in hex. Python's own `hash` differs from process to process."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Placement:
    def __init__(self, nodes: Iterable[str]):
        tokens = sorted(
            (position(f"{node}/{number}"), node)
            for node in nodes
            for number in range(TOKENS_OF_A_NODE)
        )
        self.positions = [place for place, _ in tokens]
        holders = [node for _, node in tokens]
        # From each token, the nodes in the order in which a clockwise walk first meets them.
        self.lists = [list(dict.fromkeys(holders[at:] + holders[:at])) for at in range(len(tokens))]

    def list_at(self, place: str) -> list[str]:
        return self.lists[bisect(self.positions, place) % len(self.lists)]
