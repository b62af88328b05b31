import unittest

from .cluster import Cluster


class ConflictsTest(unittest.TestCase):
    def test_siblings_stay_until_a_put_has_seen_both(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        cluster.put(1, "", "a")
        cluster.put(2, "", "b")
        cluster.gossip(1)
        cluster.gossip(2)
        self.assertEqual(cluster.get(0), ["a", "b"])

        cluster.put(0, "1:1,2:1", "c")
        cluster.gossip(0)
        self.assertEqual(cluster.get(2), ["c"])
