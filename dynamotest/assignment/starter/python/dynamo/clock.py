"""The vector clock. Stage 1: `python3 -m unittest tests.test_stage1_clock`."""

from __future__ import annotations


class VectorClock:
    """A counter for each node id. A missing node counts as 0. `VectorClock()` is the smallest."""

    def __init__(self, counters: dict[str, int] | None = None) -> None:
        # The HTTP layer reads this field, so keep it.
        self.counters = dict(counters or {})

    def __repr__(self) -> str:
        return f"VectorClock({self.counters})"

    def __eq__(self, other: object) -> bool:
        """`{a:0}` equals `{}`, so comparing the dictionaries is not enough."""
        raise NotImplementedError("== is not written yet")

    def less_than(self, other: VectorClock) -> bool:
        """Whether no counter is above `other`'s, and the two differ."""
        raise NotImplementedError("less_than is not written yet")

    def concurrent(self, other: VectorClock) -> bool:
        """Whether the two differ, and neither is less than the other."""
        raise NotImplementedError("concurrent is not written yet")

    def increment(self, node_id: str) -> None:
        """Adds one to a node's counter."""
        raise NotImplementedError("increment is not written yet")

    def combine(self, clocks: list[VectorClock]) -> None:
        """Becomes the pointwise maximum of itself and all of `clocks`. It increments nothing."""
        raise NotImplementedError("combine is not written yet")
