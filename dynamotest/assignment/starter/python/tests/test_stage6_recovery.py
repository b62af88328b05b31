import unittest

from dynamo.errors import Crashed

from .cluster import Cluster


class RecoveryTest(unittest.TestCase):
    def test_a_crashed_node_is_skipped_and_catches_up_by_gossip(self):
        cluster = Cluster(size=4, r_value=1, w_value=2)
        cluster.crash(1, seconds=2)
        with self.assertRaises(Crashed):
            cluster.get(1)
        cluster.put(0, "", "a")
        cluster.wait_until_up(1)
        self.assertEqual(cluster.found_at(), [0, 2])

        cluster.gossip(0)
        self.assertEqual(cluster.found_at(), [0, 1, 2, 3])
