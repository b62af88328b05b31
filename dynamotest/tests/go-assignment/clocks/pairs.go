package mydynamo

import "time"

// VectorClock keeps its pairs behind a pointer, each with a timestamp as in the paper.
type VectorClock struct {
	History *History
}

type History struct {
	Pairs []Pair
}

type Pair struct {
	Updated time.Time
	Count   int
	Node    string
}

func NewVectorClock() VectorClock {
	return VectorClock{&History{}}
}

func (c VectorClock) Increment(id string) {
	for i, pair := range c.History.Pairs {
		if pair.Node == id {
			c.History.Pairs[i] = Pair{time.Now(), pair.Count + 1, id}
			return
		}
	}
	c.History.Pairs = append(c.History.Pairs, Pair{time.Now(), 1, id})
}

func (c VectorClock) counters() map[string]int {
	counters := map[string]int{}
	for _, pair := range c.History.Pairs {
		counters[pair.Node] = pair.Count
	}
	return counters
}
