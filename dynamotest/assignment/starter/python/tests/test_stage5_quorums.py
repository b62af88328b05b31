import unittest

from .cluster import Cluster


class QuorumsTest(unittest.TestCase):
    # Rules: copies
    def test_a_put_makes_w_copies(self):
        cluster = Cluster(size=5, r_value=1, w_value=3)
        cluster.put(3, "", "a")
        self.assertEqual(cluster.found_at(), [0, 3, 4])

    # Rules: reads
    def test_a_get_reads_r_nodes(self):
        cluster = Cluster(size=5, r_value=3, w_value=1)
        cluster.put(0, "", "a")
        self.assertEqual(cluster.get(2), [])
        self.assertEqual(cluster.get(3), ["a"])

    # Rules: reads, readonly
    def test_a_get_changes_nothing(self):
        cluster = Cluster(size=5, r_value=3, w_value=1)
        cluster.put(0, "", "a")
        self.assertEqual(cluster.get(0), ["a"])
        self.assertEqual(cluster.get(1), [])
