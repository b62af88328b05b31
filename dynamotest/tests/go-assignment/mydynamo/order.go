package mydynamo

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

// combined returns a new clock that covers all of these.
func combined(clocks ...VectorClock) VectorClock {
	all := NewVectorClock()
	for _, clock := range clocks {
		for id, count := range clock.counters() {
			for missing := count - all.counters()[id]; missing > 0; missing-- {
				all.Increment(id)
			}
		}
	}
	return all
}
