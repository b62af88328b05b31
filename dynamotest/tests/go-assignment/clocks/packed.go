package mydynamo

import "strings"

// VectorClock works, but the bridge cannot read it: it names an id once for each increment.
type VectorClock struct {
	Packed string
}

func NewVectorClock() VectorClock {
	return VectorClock{}
}

func (c *VectorClock) Increment(id string) {
	c.Packed += id + " "
}

func (c VectorClock) counters() map[string]int {
	counters := map[string]int{}
	for _, id := range strings.Fields(c.Packed) {
		counters[id]++
	}
	return counters
}
