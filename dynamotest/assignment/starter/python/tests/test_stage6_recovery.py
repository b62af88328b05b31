import unittest

from dynamo.errors import Crashed

from .cluster import Cluster


class RecoveryTest(unittest.TestCase):
    # Rules: refuses, time
    def test_a_crashed_node_refuses_calls_until_its_time_is_up(self):
        cluster = Cluster(size=2, r_value=1, w_value=1)
        cluster.crash(1, seconds=2)
        with self.assertRaises(Crashed):
            cluster.get(1)
        cluster.wait_until_up(1)
        self.assertEqual(cluster.get(1), [])

    # Rules: skips
    def test_a_put_skips_a_crashed_node(self):
        cluster = Cluster(size=4, r_value=1, w_value=2)
        cluster.crash(1, seconds=60)
        cluster.put(0, "", "a")
        self.assertEqual(cluster.get(2), ["a"])
        self.assertEqual(cluster.get(3), [])

    # Rules: time, catchup
    def test_a_node_catches_up_by_gossip_after_its_crash(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        cluster.put(0, "", "a")
        cluster.crash(1, seconds=2)
        cluster.gossip(0)
        cluster.wait_until_up(1)
        cluster.gossip(0)
        self.assertEqual(cluster.found_at(), [0, 1, 2])
