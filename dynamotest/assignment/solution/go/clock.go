// The vector clock of a short solution, which CI writes into the starter and grades.

package main

// VectorClock has a counter for each node id. A missing node counts as 0.
type VectorClock map[string]uint64

func (c VectorClock) atMost(other VectorClock) bool {
	for id, counter := range c {
		if counter > other[id] {
			return false
		}
	}
	return true
}

func (c VectorClock) Equal(other VectorClock) bool {
	return c.atMost(other) && other.atMost(c)
}

func (c VectorClock) LessThan(other VectorClock) bool {
	return c.atMost(other) && !other.atMost(c)
}

func (c VectorClock) Concurrent(other VectorClock) bool {
	return !c.atMost(other) && !other.atMost(c)
}

func (c VectorClock) Increment(id string) {
	c[id]++
}

func (c VectorClock) Combine(clocks []VectorClock) {
	for _, clock := range clocks {
		for id, counter := range clock {
			if counter > c[id] {
				c[id] = counter
			}
		}
	}
}
