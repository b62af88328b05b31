package main

import "testing"

// Rules: copies
func TestStage5APutMakesWCopies(t *testing.T) {
	cluster := startCluster(t, 5, 1, 3)
	cluster.put(3, "", "a")
	cluster.expectFoundAt(0, 3, 4)
}

// Rules: reads
func TestStage5AGetReadsRNodes(t *testing.T) {
	cluster := startCluster(t, 5, 3, 1)
	cluster.put(0, "", "a")
	cluster.expectValues(2)
	cluster.expectValues(3, "a")
}

// Rules: reads, readonly
func TestStage5AGetChangesNothing(t *testing.T) {
	cluster := startCluster(t, 5, 3, 1)
	cluster.put(0, "", "a")
	cluster.expectValues(0, "a")
	cluster.expectValues(1)
}
