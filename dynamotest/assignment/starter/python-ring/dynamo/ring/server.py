"""One node of a ring. Stages 8 to 12; README.md has the rules for each call.

Calls overlap, each in a thread of its own. While the node is crashed, every call but `recover` raises
`Crashed`.
"""

from ..api import Entry, PeerRoute
from ..clock import VectorClock
from ..config import Config
from ..peer import Peer


class RingServer:
    def __init__(self, config: Config, nodes: list[Peer]):
        """`nodes` begins with this one. It has all founders, or for a newcomer only one."""

    def peer_routes(self) -> dict[str, PeerRoute]:
        """The calls that other nodes can make with `Peer.call`, by name."""
        return {}

    def owners(self, key: str) -> list[str]:
        """Stage 8. The ids of all nodes, in the order of the key's preference list."""
        raise NotImplementedError("owners is not written yet")

    def put(self, key: str, context: VectorClock, value: bytes) -> VectorClock:
        """Stage 9. Brings a new version to the key's N owners, and returns its clock at W copies."""
        raise NotImplementedError("put is not written yet")

    def get(self, key: str) -> list[Entry]:
        """Stage 9. Asks the key's N owners, and merges the first R answers."""
        raise NotImplementedError("get is not written yet")

    def local(self, key: str) -> list[Entry]:
        """Stage 9. What this node itself stores, as an owner or as a stand-in."""
        raise NotImplementedError("local is not written yet")

    def crash(self, seconds: int) -> None:
        """Stage 9. As in part one."""
        raise NotImplementedError("crash is not written yet")

    def recover(self) -> None:
        """Stage 9. Ends a crash now."""
        raise NotImplementedError("recover is not written yet")

    def send_preference_list(self, nodes: list[Peer]) -> None:
        """Stage 9. Gives these nodes new addresses. No key's list changes."""
        raise NotImplementedError("send_preference_list is not written yet")

    def gossip(self) -> None:
        """Stages 10 to 12. Hands hints off, compares Merkle trees, and exchanges heartbeats."""
        raise NotImplementedError("gossip is not written yet")

    def members(self) -> dict[str, bool]:
        """Stage 12. Each node that this one knows of, itself too, and whether it is alive."""
        raise NotImplementedError("members is not written yet")
