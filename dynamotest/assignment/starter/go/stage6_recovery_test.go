package main

import "testing"

// Rules: refuses, time
func TestStage6ACrashedNodeRefusesCallsUntilItsTimeIsUp(t *testing.T) {
	cluster := startCluster(t, 2, 1, 1)
	cluster.crash(1, 2)
	cluster.expectCrashed(1)
	cluster.waitUntilUp(1)
	cluster.expectValues(1)
}

// Rules: skips
func TestStage6APutSkipsACrashedNode(t *testing.T) {
	cluster := startCluster(t, 4, 1, 2)
	cluster.crash(1, 60)
	cluster.put(0, "", "a")
	cluster.expectValues(2, "a")
	cluster.expectValues(3)
}

// Rules: time, catchup
func TestStage6ANodeCatchesUpByGossipAfterItsCrash(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.put(0, "", "a")
	cluster.crash(1, 2)
	cluster.gossip(0)
	cluster.waitUntilUp(1)
	cluster.gossip(0)
	cluster.expectFoundAt(0, 1, 2)
}
