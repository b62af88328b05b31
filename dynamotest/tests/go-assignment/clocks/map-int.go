package mydynamo

type VectorClock struct {
	Counts map[string]int
}

func NewVectorClock() VectorClock {
	return VectorClock{map[string]int{}}
}

func (c VectorClock) Increment(id string) {
	c.Counts[id]++
}

func (c VectorClock) counters() map[string]int {
	return c.Counts
}
