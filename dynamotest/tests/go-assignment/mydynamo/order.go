package mydynamo

import "bytes"

// atMost needs only counters(), which every shape of clock has.
func atMost(a, b VectorClock) bool {
	limits := b.counters()
	for id, count := range a.counters() {
		if count > limits[id] {
			return false
		}
	}
	return true
}

func less(a, b VectorClock) bool {
	return atMost(a, b) && !atMost(b, a)
}

// merge never changes siblings, so a slice that was read under the lock stays safe to use.
func merge(siblings []ObjectEntry, arrivals ...ObjectEntry) []ObjectEntry {
	for _, arrival := range arrivals {
		siblings = mergeOne(siblings, arrival)
	}
	return siblings
}

func mergeOne(siblings []ObjectEntry, arrival ObjectEntry) []ObjectEntry {
	merged := []ObjectEntry{arrival}
	for _, sibling := range siblings {
		held, arrived := sibling.Context.Clock, arrival.Context.Clock
		if less(arrived, held) || atMost(arrived, held) && bytes.Equal(arrival.Value, sibling.Value) {
			return siblings
		}
		if !less(held, arrived) {
			merged = append(merged, sibling)
		}
	}
	return merged
}
