package main

import "testing"

func TestStage5APutMakesWCopies(t *testing.T) {
	cluster := startCluster(t, 5, 1, 3)
	cluster.put(3, "", "a")
	cluster.expectFoundAt(0, 3, 4)
}

func TestStage5AGetReadsRNodes(t *testing.T) {
	cluster := startCluster(t, 5, 3, 1)
	cluster.put(0, "", "a")
	cluster.expectFoundAt(0, 3, 4)
}
