import unittest

from dynamo.errors import Stale

from .cluster import Cluster


class PutGetTest(unittest.TestCase):
    def test_a_put_replaces_what_it_has_seen(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        self.assertEqual(cluster.get(0), [])
        first = cluster.put(0, "", "a")
        self.assertEqual(cluster.put(0, first, "b"), "0:2")
        self.assertEqual(cluster.get(0), ["b"])

    def test_a_stale_put_changes_nothing(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        cluster.put(0, "", "a")
        with self.assertRaises(Stale):
            cluster.put(0, "", "b")
        self.assertEqual(cluster.get(0), ["a"])

    def test_any_string_is_a_key(self):
        cluster = Cluster(size=1, r_value=1, w_value=1)
        for key in ["", "a/b", "..", "/", "//", " ", "%20", "+", "?", "é"]:
            cluster.key = key
            cluster.put(0, "", key)
            self.assertEqual(cluster.get(0), [key])
