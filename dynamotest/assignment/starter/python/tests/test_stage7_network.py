"""Part two. These tests break the way to a peer by giving node 0 a list with a false address."""

import json
import socket
import threading
import time
import unittest
from contextlib import contextmanager, suppress

from .cluster import Cluster


class MovableCluster(Cluster):
    def move_node_1_to(self, address):
        """Tells node 0 that node 1 is at this address."""
        nodes = [{"id": node.id, "address": node.address} for node in self.nodes]
        nodes[1]["address"] = address
        self._call(0, "PUT", "/preference_list", json.dumps(nodes))

    def heal(self):
        self.move_node_1_to(self.nodes[1].address)


def close_every_connection(listener):
    # The listener itself is closed when the test ends.
    with suppress(OSError):
        while True:
            listener.accept()[0].close()


class NetworkTest(unittest.TestCase):
    def setUp(self):
        # The system takes connections for any listener, so left alone this is a silent peer.
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.addCleanup(self.listener.close)
        self.false_address = f"127.0.0.1:{self.listener.getsockname()[1]}"

    @contextmanager
    def assert_waits_for_the_silent_peer(self):
        """Needs no upper limit, since every call of the tests has one."""
        start = time.monotonic()
        yield
        self.assertGreater(time.monotonic() - start, 1.9, "a silent peer gets 2 s")

    # Rules: silent, copies
    def test_a_peer_whose_connection_breaks_is_skipped_and_reached_again(self):
        threading.Thread(target=close_every_connection, args=(self.listener,), daemon=True).start()
        cluster = MovableCluster(size=3, r_value=1, w_value=2)
        cluster.move_node_1_to(self.false_address)
        cluster.put(0, "", "a")
        self.assertEqual(cluster.found_at(), [0, 2])

        cluster.heal()
        cluster.key = "second"
        cluster.put(0, "", "a")
        self.assertEqual(cluster.found_at(), [0, 1])

    # Rules: silent, reads
    def test_a_get_skips_a_silent_peer(self):
        cluster = MovableCluster(size=3, r_value=2, w_value=1)
        cluster.move_node_1_to(self.false_address)
        cluster.put(2, "", "a")
        with self.assert_waits_for_the_silent_peer():
            self.assertEqual(cluster.get(0), ["a"])

    # Rules: silent, lost
    def test_a_gossip_skips_a_silent_peer_and_a_later_one_delivers(self):
        cluster = MovableCluster(size=3, r_value=1, w_value=1)
        cluster.move_node_1_to(self.false_address)
        cluster.put(0, "", "a")
        with self.assert_waits_for_the_silent_peer():
            cluster.gossip(0)
        self.assertEqual(cluster.found_at(), [0, 2])

        cluster.heal()
        cluster.gossip(0)
        self.assertEqual(cluster.found_at(), [0, 1, 2])
