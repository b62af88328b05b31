import unittest

from .cluster import Cluster


class GossipTest(unittest.TestCase):
    # Rules: reaches
    def test_gossip_reaches_every_node(self):
        cluster = Cluster(size=4, r_value=1, w_value=1)
        cluster.put(2, "", "a")
        cluster.gossip(2)
        self.assertEqual(cluster.found_at(), [0, 1, 2, 3])

    # Rules: pushes
    def test_gossip_never_pulls(self):
        cluster = Cluster(size=4, r_value=1, w_value=1)
        cluster.put(2, "", "a")
        cluster.gossip(0)
        self.assertEqual(cluster.found_at(), [2])
