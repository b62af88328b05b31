package main

import "testing"

func TestStage3GossipPushesAndNeverPulls(t *testing.T) {
	cluster := startCluster(t, 4, 1, 1)
	cluster.put(2, "", "a")
	cluster.gossip(0)
	cluster.expectFoundAt(2)
	cluster.gossip(2)
	cluster.expectFoundAt(0, 1, 2, 3)
}
