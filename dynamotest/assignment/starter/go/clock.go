// The vector clock. Stage 1: `go test -run Stage1`.

package main

// VectorClock has a counter for each node id. A missing node counts as 0, so VectorClock{} is the
// smallest clock. It is a map: assigning one shares it, and does not copy it.
type VectorClock map[string]uint64

// Equal says whether all counters are the same. {a:0} equals {}.
func (c VectorClock) Equal(other VectorClock) bool {
	panic("Equal is not written yet")
}

// LessThan says whether no counter is above other's, and the two differ.
func (c VectorClock) LessThan(other VectorClock) bool {
	panic("LessThan is not written yet")
}

// Concurrent says whether the two differ, and neither is less than the other.
func (c VectorClock) Concurrent(other VectorClock) bool {
	panic("Concurrent is not written yet")
}

// Increment adds one to a node's counter.
func (c VectorClock) Increment(id string) {
	panic("Increment is not written yet")
}

// Combine makes c the pointwise maximum of itself and all of clocks. It increments nothing.
func (c VectorClock) Combine(clocks []VectorClock) {
	panic("Combine is not written yet")
}
