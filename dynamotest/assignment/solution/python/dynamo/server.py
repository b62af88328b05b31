"""The node of a short solution, which CI writes into the starter and grades."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Callable, NamedTuple, TypeVar

from .api import Entry, PeerRoute
from .clock import VectorClock
from .errors import CallFailed, Crashed, Stale
from .peer import Peer

# A peer that is silent for this many seconds is skipped.
PEER_TIMEOUT = 2

Answer = TypeVar("Answer")


class Version(NamedTuple):
    key: str
    entry: Entry
    pending: set[Peer]


class Server:
    def __init__(self, node_id: str, r_value: int, w_value: int, preference_list: list[Peer]):
        self.id, self.r_value, self.w_value = node_id, r_value, w_value
        # Guards what follows and the pending lists. It is never held during a call to a peer.
        self.lock = threading.Lock()
        self.peers = preference_list[1:]
        self.keys: dict[str, list[Version]] = {}
        self.crashed_until = time.monotonic()

    def peer_routes(self) -> dict[str, PeerRoute]:
        return {"replicate": self.replicate, "read": self.read}

    def put(self, key: str, context: VectorClock, value: bytes) -> VectorClock:
        with self._locked_if_up():
            if any(context.less_than(held.entry.context) for held in self.keys.get(key, [])):
                raise Stale("the node holds a newer version")
            context.increment(self.id)
            written, peers = self._store(key, Entry(context, value)), self.peers
        ask_first(self.w_value - 1, peers, lambda peer: self._deliver(peer, [written]))
        return context

    def get(self, key: str) -> list[Entry]:
        with self._locked_if_up():
            merged, peers = self.keys.get(key, []), self.peers
        answers = ask_first(
            self.r_value - 1, peers, lambda peer: peer.call("read", key, PEER_TIMEOUT)
        )
        for theirs in answers:
            for fields in theirs:
                merged = merge(merged, Version(key, Entry.from_json(fields), set()))
        return [version.entry for version in merged]

    def crash(self, seconds: int) -> None:
        with self._locked_if_up():
            self.crashed_until = time.monotonic() + seconds

    def gossip(self) -> None:
        owed: dict[Peer, list[Version]] = {}
        with self._locked_if_up():
            for version in self._versions():
                for peer in version.pending:
                    owed.setdefault(peer, []).append(version)
        ask_first(len(owed), list(owed), lambda peer: self._deliver(peer, owed[peer]))

    def send_preference_list(self, nodes: list[Peer]) -> None:
        with self._locked_if_up():
            self.peers = nodes[1:]
            # Nothing is known of what the new list's nodes hold.
            for version in self._versions():
                version.pending.clear()
                version.pending.update(self.peers)

    def replicate(self, versions: list[tuple[str, dict[str, str]]]) -> None:
        with self._locked_if_up():
            for key, fields in versions:
                self._store(key, Entry.from_json(fields))

    def read(self, key: str) -> list[dict[str, str]]:
        with self._locked_if_up():
            return [version.entry.to_json() for version in self.keys.get(key, [])]

    @contextmanager
    def _locked_if_up(self) -> Iterator[None]:
        with self.lock:
            if time.monotonic() < self.crashed_until:
                raise Crashed(f"node {self.id} is crashed")
            yield

    def _versions(self) -> list[Version]:
        """Needs the lock held."""
        return [version for siblings in self.keys.values() for version in siblings]

    def _store(self, key: str, entry: Entry) -> Version:
        """Needs the lock held."""
        version = Version(key, entry, set(self.peers))
        self.keys[key] = merge(self.keys.get(key, []), version)
        return version

    def _deliver(self, peer: Peer, versions: list[Version]) -> None:
        """The peer's acknowledgement counts for these very versions, not for any put meanwhile."""
        message = [(version.key, version.entry.to_json()) for version in versions]
        peer.call("replicate", message, PEER_TIMEOUT)
        with self.lock:
            for version in versions:
                version.pending.discard(peer)


def merge(siblings: list[Version], incoming: Version) -> list[Version]:
    """Never changes `siblings`, so a list that was read under the lock stays valid without it."""
    new = incoming.entry
    if any(new == held.entry or new.context.less_than(held.entry.context) for held in siblings):
        return siblings
    return [held for held in siblings if not held.entry.context.less_than(new.context)] + [incoming]


def ask_first(count: int, peers: list[Peer], ask: Callable[[Peer], Answer]) -> list[Answer]:
    """The answers of the first `count` peers that give one. That many are asked at once."""
    unasked = deque(peers)
    answers: list[Answer] = []

    def find_one_answer() -> None:
        while True:
            try:
                peer = unasked.popleft()
            except IndexError:
                return
            with suppress(CallFailed):
                answers.append(ask(peer))
                return

    # This thread finds one answer itself, so a quorum of two starts no other.
    helpers = [threading.Thread(target=find_one_answer) for _ in range(count - 1)]
    for helper in helpers:
        helper.start()
    if count > 0:
        find_one_answer()
    for helper in helpers:
        helper.join()
    return answers
