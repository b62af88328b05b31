package main

import "testing"

// Rules: reaches
func TestStage3GossipReachesEveryNode(t *testing.T) {
	cluster := startCluster(t, 4, 1, 1)
	cluster.put(2, "", "a")
	cluster.gossip(2)
	cluster.expectFoundAt(0, 1, 2, 3)
}

// Rules: pushes
func TestStage3GossipNeverPulls(t *testing.T) {
	cluster := startCluster(t, 4, 1, 1)
	cluster.put(2, "", "a")
	cluster.gossip(0)
	cluster.expectFoundAt(2)
}
