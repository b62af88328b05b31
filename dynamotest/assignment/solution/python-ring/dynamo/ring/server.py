"""A short solution of part three, which CI writes into the starter and grades.

It has virtual nodes and plain vector clocks. Only a node that holds a key may stamp a put of it, so
any other node forwards the put.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from queue import SimpleQueue
from typing import Any, Callable

from ..api import Entry, PeerRoute, format_clock, parse_clock
from ..clock import VectorClock
from ..config import Config
from ..errors import CallFailed, Crashed, Quorum, Stale, Unreachable
from ..peer import Peer
from .members import Members, News
from .placement import position
from .store import LEAF_DIGITS, Batch, Record, batch_of, below, children, hashes, merged, record_of

# A peer that is silent for this many seconds is skipped.
PEER_TIMEOUT = 2


class RingServer:
    def __init__(self, config: Config, nodes: list[Peer]):
        self.id, self.config = nodes[0].id, config
        # Guards what follows. It is never held during a call to a peer.
        self.lock = threading.Lock()
        self.ring = Members(nodes)
        self.records: dict[str, Record] = {}
        # For a key that this node holds for others, the owners that have not acknowledged it.
        self.hints: dict[str, set[str]] = {}
        self.crashed_until = 0.0

    def peer_routes(self) -> dict[str, PeerRoute]:
        return {
            "coordinate": lambda request: self.coordinate(*request),
            "take": lambda request: self.take(*request),
            "read": lambda key: [entry.to_json() for entry in self.local(key)],
            "heartbeats": self.heartbeats,
            "hashes": lambda request: hashes(request[1], self._shared_with(request[0])),
            "swap": lambda request: self.swap(*request),
        }

    # The clients' calls.

    def owners(self, key: str) -> list[str]:
        with self._locked_if_up():
            return self.ring.placement.list_at(position(key))

    def put(self, key: str, context: VectorClock, value: bytes) -> VectorClock:
        nodes, request = self.owners(key), (key, Entry(context, value).to_json())
        is_owner = self.id in nodes[: self.config.n_value]
        for node in [self.id] if is_owner else filter(self._is_alive, nodes):
            # The other node may meet a silent peer too.
            with suppress(Crashed, Unreachable):
                return parse_clock(self._call(node, "coordinate", request, 2 * PEER_TIMEOUT))
        raise Quorum("no node took the put")

    def get(self, key: str) -> list[Entry]:
        answers = self._ask_all(key, lambda node, _: self._call(node, "read", key))
        first = list(islice(answers, self.config.r_value))
        if len(first) < self.config.r_value:
            raise Quorum(f"only {len(first)} nodes answered")
        _in_background(lambda: self._read_repair(key, [*first, *answers]))
        return _merged_answers(first)

    def local(self, key: str) -> list[Entry]:
        with self._locked_if_up():
            return self._entries(key)

    def crash(self, seconds: int) -> None:
        with self._locked_if_up():
            self.crashed_until = time.monotonic() + seconds

    def recover(self) -> None:
        self.crashed_until = 0.0

    def send_preference_list(self, nodes: list[Peer]) -> None:
        with self._locked_if_up():
            self.ring.peers.update({node.id: node for node in nodes if node.id in self.ring.peers})

    def members(self) -> dict[str, bool]:
        with self._locked_if_up():
            return {node: self.ring.is_alive(node) for node in self.ring.peers}

    def gossip(self) -> None:
        with self._locked_if_up():
            self.ring.round += 1
            others = [node for node in self.ring.peers if node != self.id]
        for node in others:
            # Dead nodes are asked too. How else would they come back?
            with suppress(CallFailed):
                self.heartbeats(self._call(node, "heartbeats", self.heartbeats({})))
                self._hand_off(node)
                self._compare_trees(node)

    # The calls of other nodes.

    def coordinate(self, key: str, fields: dict[str, str]) -> str:
        entry = Entry.from_json(fields)
        with self._locked_if_up():
            if any(entry.context.less_than(held.context) for held in self._entries(key)):
                raise Stale("the node holds a newer version")
            entry.context.increment(self.id)
            self._store(key, [entry])
        batch = {key: [entry.to_json()]}
        copies = self._ask_all(key, lambda node, owner: self._call(node, "take", (batch, owner)))
        if len(list(islice(copies, self.config.w_value))) < self.config.w_value:
            raise Quorum("too few nodes took a copy")
        return format_clock(entry.context)

    def take(self, batch: Batch, owner: str) -> None:
        """Stores what is meant for `owner`, which may be this node."""
        with self._locked_if_up():
            for key, entries in batch.items():
                self._store(key, [Entry.from_json(fields) for fields in entries])
                if owner != self.id:
                    self.hints.setdefault(key, set()).add(owner)

    def heartbeats(self, news: News) -> News:
        with self._locked_if_up():
            self.ring.hear(news)
            return self.ring.beat()

    def swap(self, sender: str, leaves: list[str], theirs: Batch) -> Batch:
        ours = batch_of(below(leaves, self._shared_with(sender)))
        self.take(theirs, self.id)
        return ours

    # The work behind them.

    def _ask_all(self, key: str, ask: Callable[[str, str], Any]) -> Iterator[tuple[str, Any]]:
        """Asks all owners at once, and for each that fails the next stand-in.

        `ask` gets the node, and the owner that it answers for. This yields each node with its answer,
        the quickest first. The asking goes on even if the caller stops listening.
        """
        nodes = self.owners(key)
        owners, stand_ins = nodes[: self.config.n_value], iter(nodes[self.config.n_value :])
        answers: SimpleQueue[list[tuple[str, Any]]] = SimpleQueue()

        def find_an_answer(owner: str) -> None:
            node: str | None = owner
            while node is not None:
                with suppress(CallFailed):
                    if self._is_alive(node):
                        return answers.put([(node, ask(node, owner))])
                node = next(stand_ins, None)
            answers.put([])

        for owner in owners:
            _in_background(find_an_answer, owner)
        return (answer for _ in owners for answer in answers.get())

    def _read_repair(self, key: str, answers: list[tuple[str, Any]]) -> None:
        newest = record_of(key, _merged_answers(answers))
        for node, held in answers:
            is_behind = record_of(key, _merged_answers([(node, held)])).digest != newest.digest
            with suppress(CallFailed):
                if is_behind and node in self.owners(key)[: self.config.n_value]:
                    self._call(node, "take", (batch_of([newest]), node))

    def _hand_off(self, node: str) -> None:
        with self._locked_if_up():
            for record in self.records.values():
                # After a join, a key that this node has lost is a hint for all its owners.
                if self.id not in self._owners_of(record):
                    self.hints.setdefault(record.key, set(self._owners_of(record)))
            owed = [self.records[key] for key, owners in self.hints.items() if node in owners]
        if owed:
            self._call(node, "take", (batch_of(owed), node))
        with self.lock:
            # The acknowledgement does not count for a version that has come meanwhile.
            for record in [sent for sent in owed if self.records.get(sent.key) is sent]:
                self.hints.get(record.key, set()).discard(node)
                if self.hints.get(record.key) == set():
                    del self.hints[record.key]
                    if self.id not in self._owners_of(record):
                        del self.records[record.key]

    def _compare_trees(self, node: str) -> None:
        """Goes down from the root, one level in each call, where the hashes differ."""
        records, branches = self._shared_with(node), [""]
        while True:
            theirs = self._call(node, "hashes", (self.id, branches))
            pairs = zip(branches, hashes(branches, records), theirs)
            branches = [branch for branch, own, other in pairs if own != other]
            if not branches:
                return
            if len(branches[0]) == LEAF_DIGITS:
                break
            branches = children(branches)
        ours = batch_of(below(branches, records))
        self.take(self._call(node, "swap", (self.id, branches, ours)), self.id)

    def _shared_with(self, node: str) -> list[Record]:
        with self._locked_if_up():
            both = {self.id, node}
            return [own for own in self.records.values() if both.issubset(self._owners_of(own))]

    def _call(self, node: str, route: str, request: Any, timeout: float = PEER_TIMEOUT) -> Any:
        if node == self.id:
            return self.peer_routes()[route](request)
        return self.ring.peers[node].call(route, request, timeout)

    def _is_alive(self, node: str) -> bool:
        with self.lock:
            return self.ring.is_alive(node)

    @contextmanager
    def _locked_if_up(self) -> Iterator[None]:
        with self.lock:
            if time.monotonic() < self.crashed_until:
                raise Crashed(f"node {self.id} is crashed")
            yield

    # These need the lock held.

    def _owners_of(self, record: Record) -> list[str]:
        return self.ring.placement.list_at(record.place)[: self.config.n_value]

    def _entries(self, key: str) -> list[Entry]:
        return self.records[key].entries if key in self.records else []

    def _store(self, key: str, entries: list[Entry]) -> None:
        self.records[key] = record_of(key, merged(self._entries(key) + entries))


def _merged_answers(answers: list[tuple[str, Any]]) -> list[Entry]:
    return merged(Entry.from_json(fields) for _, held in answers for fields in held)


def _in_background(work: Callable[..., None], *arguments: Any) -> None:
    threading.Thread(target=work, args=arguments, daemon=True).start()
