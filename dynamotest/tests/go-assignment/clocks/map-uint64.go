package mydynamo

type VectorClock struct {
	Increments  int // not a counter, though it looks like one
	NodeVersion map[string]uint64
}

func NewVectorClock() VectorClock {
	return VectorClock{}
}

func (c *VectorClock) Increment(id string) {
	if c.NodeVersion == nil {
		c.NodeVersion = map[string]uint64{}
	}
	c.NodeVersion[id]++
	c.Increments++
}

func (c *VectorClock) counters() map[string]int {
	counters := map[string]int{}
	for id, count := range c.NodeVersion {
		counters[id] = int(count)
	}
	return counters
}
