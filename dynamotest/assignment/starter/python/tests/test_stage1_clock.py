import operator
import unittest

from dynamo.api import format_clock, parse_clock
from dynamo.clock import VectorClock

# A missing node counts as 0.
PAIRS = [
    ("", "equal", ""),
    ("a:1,b:2", "equal", "a:1,b:2"),
    ("a:0", "equal", ""),
    ("a:1,b:0", "equal", "a:1,c:0"),
    ("", "less", "a:1"),
    ("a:1", "less", "a:2"),
    ("a:9", "less", "a:10"),
    ("a:1", "less", "a:1,b:1"),
    ("b:1", "less", "a:1,b:1"),
    ("a:1,b:1", "less", "a:1,b:2"),
    ("a:1,b:0,c:0", "less", "a:2"),
    ("a:1", "concurrent", "b:1"),
    ("a:1,b:1", "concurrent", "a:2"),
    ("a:1,b:1", "concurrent", "a:5,c:5"),
    ("a:2,b:1", "concurrent", "a:1,b:2"),
    ("a:9,b:2", "concurrent", "a:10,b:1"),
]
REVERSED = [(right, "greater" if order == "less" else order, left) for left, order, right in PAIRS]


class ClockTest(unittest.TestCase):
    def check_comparison(self, compare, true_of):
        for left, order, right in PAIRS + REVERSED:
            answer, expected = compare(parse_clock(left), parse_clock(right)), order == true_of
            call = f"{compare.__name__}({{{left}}}, {{{right}}})"
            self.assertEqual(answer, expected, f"{call} must be {expected}")

    def test_clocks_are_equal_if_every_counter_is(self):
        self.check_comparison(operator.eq, "equal")

    def test_a_clock_is_less_if_it_is_behind_somewhere_and_ahead_nowhere(self):
        self.check_comparison(VectorClock.less_than, "less")

    def test_clocks_are_concurrent_if_each_is_ahead_somewhere(self):
        self.check_comparison(VectorClock.concurrent, "concurrent")

    def test_increment_adds_one_to_one_counter(self):
        for before, node_id, after in [
            ("", "a", "a:1"),
            ("a:0", "a", "a:1"),
            ("a:9", "a", "a:10"),
            ("a:5", "b", "a:5,b:1"),
            ("a:5,b:1,c:2", "b", "a:5,b:2,c:2"),
        ]:
            clock = parse_clock(before)
            clock.increment(node_id)
            self.assertEqual(format_clock(clock), after, f"{{{before}}}.increment({node_id!r})")

    def test_combine_takes_the_highest_of_each_counter(self):
        for own, others, highest in [
            ("a:1", [], "a:1"),
            ("a:1", ["a:1"], "a:1"),
            ("a:1", ["b:1"], "a:1,b:1"),
            ("a:2,b:0", ["a:0,b:3"], "a:2,b:3"),
            ("a:9,b:10", ["a:10,b:9"], "a:10,b:10"),
            ("", ["a:3,b:1", "a:1,b:3,c:1", "b:2,c:3"], "a:3,b:3,c:3"),
        ]:
            clock, clocks = parse_clock(own), [parse_clock(other) for other in others]
            before = [format_clock(other) for other in clocks]
            clock.combine(clocks)
            call = f"{{{own}}}.combine({others})"
            self.assertEqual(format_clock(clock), highest, call)
            after = [format_clock(other) for other in clocks]
            self.assertEqual(after, before, f"{call} must not change the others")
