import unittest

from dynamo.errors import Stale

from .cluster import Cluster


class PutGetTest(unittest.TestCase):
    # Rules: stores, missing
    def test_a_get_returns_what_was_put(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        self.assertEqual(cluster.get(0), [])
        cluster.put(0, "", "a")
        self.assertEqual(cluster.get(0), ["a"])

    # Rules: stores, stamps, ancestors
    def test_a_put_replaces_what_it_has_seen(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        cluster.put(0, "", "a")
        self.assertEqual(cluster.put(0, "0:1", "b"), "0:2")
        self.assertEqual(cluster.get(0), ["b"])

    # Rules: stale
    def test_a_stale_put_changes_nothing(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        cluster.put(0, "", "a")
        with self.assertRaises(Stale):
            cluster.put(0, "", "b")
        self.assertEqual(cluster.get(0), ["a"])

    # Staleness: vector
    def test_a_context_below_a_stored_clock_is_stale(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        cluster.put(0, "2:1", "a")
        with self.assertRaises(Stale):
            cluster.put(0, "0:1", "b")

    # Staleness: vector_lenient
    def test_an_old_context_is_not_stale_if_its_new_clock_is_concurrent(self):
        cluster = Cluster(size=3, r_value=1, w_value=1)
        cluster.put(0, "2:1", "a")
        self.assertEqual(cluster.put(0, "0:1", "b"), "0:2")

    # Rules: stores
    def test_any_string_is_a_key(self):
        cluster = Cluster(size=1, r_value=1, w_value=1)
        for key in ["", "a/b", "..", "/", "//", " ", "%20", "+", "?", "é"]:
            cluster.key = key
            cluster.put(0, "", key)
            self.assertEqual(cluster.get(0), [key])
