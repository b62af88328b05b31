import unittest

from .cluster import Cluster


class GossipTest(unittest.TestCase):
    def test_gossip_pushes_and_never_pulls(self):
        cluster = Cluster(size=4, r_value=1, w_value=1)
        cluster.put(2, "", "a")
        cluster.gossip(0)
        self.assertEqual(cluster.found_at(), [2])
        cluster.gossip(2)
        self.assertEqual(cluster.found_at(), [0, 1, 2, 3])
