"""The vector clock of a short solution, which CI writes into the starter and grades."""

from __future__ import annotations


class VectorClock:
    def __init__(self, counters: dict[str, int] | None = None) -> None:
        self.counters = dict(counters or {})

    def __repr__(self) -> str:
        return f"VectorClock({self.counters})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VectorClock) and self._at_most(other) and other._at_most(self)

    def less_than(self, other: VectorClock) -> bool:
        return self._at_most(other) and not other._at_most(self)

    def concurrent(self, other: VectorClock) -> bool:
        return not self._at_most(other) and not other._at_most(self)

    def increment(self, node_id: str) -> None:
        self.counters[node_id] = self.counters.get(node_id, 0) + 1

    def combine(self, clocks: list[VectorClock]) -> None:
        for clock in clocks:
            for node_id, counter in clock.counters.items():
                self.counters[node_id] = max(counter, self.counters.get(node_id, 0))

    def _at_most(self, other: VectorClock) -> bool:
        pairs = self.counters.items()
        return all(counter <= other.counters.get(node_id, 0) for node_id, counter in pairs)
