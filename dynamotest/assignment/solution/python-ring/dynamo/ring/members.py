"""Who is in the ring, and who is alive. Time is counted in this node's own gossips."""

import time

from ..peer import Peer
from .placement import Placement

# A node whose heartbeat has stood still for more rounds than this is dead.
PATIENCE = 4

# For each id, the address, the time at which that node started, and its heartbeat.
News = dict[str, tuple[str, int, int]]


class Members:
    """Needs its server's lock held."""

    def __init__(self, nodes: list[Peer]):
        self.me = nodes[0].id
        self.peers = {node.id: node for node in nodes}
        self.placement = Placement(self.peers)
        # After a restart the count begins at 0 again, but the later start outranks the old count.
        self.beats = {node.id: (0, 0) for node in nodes} | {self.me: (time.time_ns(), 0)}
        self.round = 0
        self.last_heard = dict.fromkeys(self.peers, 0)

    def is_alive(self, node: str) -> bool:
        return node == self.me or self.round - self.last_heard[node] <= PATIENCE

    def beat(self) -> News:
        start, count = self.beats[self.me]
        self.beats[self.me] = (start, count + 1)
        return {
            node: (self.peers[node].address, start, count)
            for node, (start, count) in self.beats.items()
        }

    def hear(self, news: News) -> None:
        for node, (address, start, count) in news.items():
            if node not in self.peers:
                self.peers[node] = Peer(node, address)
                self.placement = Placement(self.peers)
            if node != self.me and (start, count) > self.beats.get(node, (-1, 0)):
                self.beats[node] = (start, count)
                self.last_heard[node] = self.round
