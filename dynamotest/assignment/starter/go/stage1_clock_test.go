package main

import "testing"

func testClock(text string) VectorClock {
	clock, err := ParseClock(text)
	if err != nil {
		panic(err)
	}
	return clock
}

// testComparison checks that compare is true of the pairs in one order, and of no others.
// It tries each pair both ways round. A missing node counts as 0.
func testComparison(t *testing.T, name, trueOf string, compare func(left, right VectorClock) bool) {
	check := func(left, order, right string) {
		if expected := order == trueOf; compare(testClock(left), testClock(right)) != expected {
			t.Errorf("{%s}.%s({%s}) must be %v", left, name, right, expected)
		}
	}
	reverse := map[string]string{"equal": "equal", "less": "greater", "concurrent": "concurrent"}
	for _, pair := range []struct{ left, order, right string }{
		{"", "equal", ""},
		{"a:1,b:2", "equal", "a:1,b:2"},
		{"a:0", "equal", ""},
		{"a:1,b:0", "equal", "a:1,c:0"},
		{"", "less", "a:1"},
		{"a:1", "less", "a:2"},
		{"a:9", "less", "a:10"},
		{"a:1", "less", "a:1,b:1"},
		{"b:1", "less", "a:1,b:1"},
		{"a:1,b:1", "less", "a:1,b:2"},
		{"a:1,b:0,c:0", "less", "a:2"},
		{"a:1", "concurrent", "b:1"},
		{"a:1,b:1", "concurrent", "a:2"},
		{"a:1,b:1", "concurrent", "a:5,c:5"},
		{"a:2,b:1", "concurrent", "a:1,b:2"},
		{"a:9,b:2", "concurrent", "a:10,b:1"},
	} {
		check(pair.left, pair.order, pair.right)
		check(pair.right, reverse[pair.order], pair.left)
	}
}

func TestStage1ClocksAreEqualIfEveryCounterIs(t *testing.T) {
	testComparison(t, "Equal", "equal", VectorClock.Equal)
}

func TestStage1AClockIsLessIfItIsBehindSomewhereAndAheadNowhere(t *testing.T) {
	testComparison(t, "LessThan", "less", VectorClock.LessThan)
}

func TestStage1ClocksAreConcurrentIfEachIsAheadSomewhere(t *testing.T) {
	testComparison(t, "Concurrent", "concurrent", VectorClock.Concurrent)
}

func TestStage1IncrementAddsOneToOneCounter(t *testing.T) {
	for _, row := range []struct{ before, id, after string }{
		{"", "a", "a:1"},
		{"a:0", "a", "a:1"},
		{"a:9", "a", "a:10"},
		{"a:5", "b", "a:5,b:1"},
		{"a:5,b:1,c:2", "b", "a:5,b:2,c:2"},
	} {
		clock := testClock(row.before)
		clock.Increment(row.id)
		if got := FormatClock(clock); got != row.after {
			t.Errorf("{%s}.Increment(%q) gave {%s}, and must give {%s}", row.before, row.id, got, row.after)
		}
	}
}

func TestStage1CombineTakesTheHighestOfEachCounter(t *testing.T) {
	for _, row := range []struct {
		own    string
		others []string
		all    string
	}{
		{"a:1", nil, "a:1"},
		{"a:1", []string{"a:1"}, "a:1"},
		{"a:1", []string{"b:1"}, "a:1,b:1"},
		{"a:2,b:0", []string{"a:0,b:3"}, "a:2,b:3"},
		{"a:9,b:10", []string{"a:10,b:9"}, "a:10,b:10"},
		{"", []string{"a:3,b:1", "a:1,b:3,c:1", "b:2,c:3"}, "a:3,b:3,c:3"},
	} {
		var others []VectorClock
		for _, other := range row.others {
			others = append(others, testClock(other))
		}
		clock := testClock(row.own)
		clock.Combine(others)
		if got := FormatClock(clock); got != row.all {
			t.Errorf("{%s}.Combine(%q) gave {%s}, and must give {%s}", row.own, row.others, got, row.all)
		}
		for index, other := range row.others {
			if FormatClock(others[index]) != FormatClock(testClock(other)) {
				t.Errorf("{%s}.Combine(%q) must not change {%s}", row.own, row.others, other)
			}
		}
	}
}
