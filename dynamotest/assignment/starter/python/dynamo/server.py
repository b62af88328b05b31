"""One node. Stages 2 to 6; README.md has the rules for each call."""

from .api import Entry, PeerRoute
from .clock import VectorClock
from .errors import CallFailed
from .peer import Peer


class Server:
    """Calls run in threads of their own, so what they share needs a lock."""

    def __init__(self, node_id: str, r_value: int, w_value: int, preference_list: list[Peer]):
        """`preference_list` names every node, and begins with this one."""

    def peer_routes(self) -> dict[str, PeerRoute]:
        """The calls that your nodes make on each other.

        With a method `greet(self, name)` and the entry `"greet": self.greet`, another node can call
        `peer.call("greet", "Ada", timeout=2)`, and gets what the method returns.
        """
        return {
            # Your routes go here.
        }

    def put(self, key: str, context: VectorClock, value: bytes) -> VectorClock:
        """Stamps the value, stores it, copies it to W - 1 others, and returns its clock.

        Raises `Stale` instead if the context is.
        """
        raise CallFailed("put is not written yet")

    def get(self, key: str) -> list[Entry]:
        """Merges this node's versions of the key with those of R - 1 others."""
        raise CallFailed("get is not written yet")

    def crash(self, seconds: int) -> None:
        """Returns at once. For `seconds`, every call then raises `Crashed`."""
        raise CallFailed("crash is not written yet")

    def gossip(self) -> None:
        """Brings every version that this node holds to every other node that is up."""
        raise CallFailed("gossip is not written yet")

    def send_preference_list(self, nodes: list[Peer]) -> None:
        """Replaces the preference list. `nodes` begins with this node."""
        raise CallFailed("send_preference_list is not written yet")
