package mydynamo

import "strconv"

type VectorClock struct {
	ByID []int
}

func NewVectorClock() VectorClock {
	return VectorClock{}
}

func (c *VectorClock) Increment(id string) {
	index, _ := strconv.Atoi(id)
	for len(c.ByID) <= index {
		c.ByID = append(c.ByID, 0)
	}
	c.ByID[index]++
}

func (c VectorClock) counters() map[string]int {
	counters := map[string]int{}
	for index, count := range c.ByID {
		counters[strconv.Itoa(index)] = count
	}
	return counters
}
