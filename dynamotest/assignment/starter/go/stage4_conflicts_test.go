package main

import "testing"

// Rules: siblings
func TestStage4ConcurrentPutsBecomeSiblings(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.put(1, "", "a")
	cluster.put(2, "", "b")
	cluster.gossip(1)
	cluster.gossip(2)
	cluster.expectValues(0, "a", "b")
}

// Rules: ancestors
func TestStage4APutThatHasSeenBothReplacesBoth(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.put(1, "", "a")
	cluster.put(2, "", "b")
	cluster.gossip(1)
	cluster.put(0, "1:1,2:1", "c")
	cluster.gossip(0)
	cluster.expectValues(2, "c")
}
