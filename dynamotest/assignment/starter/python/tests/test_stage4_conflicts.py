import unittest

from .cluster import Cluster


class ConflictsTest(unittest.TestCase):
    # Rules: siblings
    def test_concurrent_puts_become_siblings(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        cluster.put(1, "", "a")
        cluster.put(2, "", "b")
        cluster.gossip(1)
        cluster.gossip(2)
        self.assertEqual(cluster.get(0), ["a", "b"])

    # Rules: ancestors
    def test_a_put_that_has_seen_both_replaces_both(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        cluster.put(1, "", "a")
        cluster.put(2, "", "b")
        cluster.gossip(1)
        cluster.put(0, "1:1,2:1", "c")
        cluster.gossip(0)
        self.assertEqual(cluster.get(2), ["c"])
