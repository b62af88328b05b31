package main

import (
	"errors"
	"testing"
)

func TestStage6ACrashedNodeIsSkippedAndCatchesUpByGossip(t *testing.T) {
	cluster := startCluster(t, 4, 1, 2)
	cluster.crash(1, 2)
	if _, err := cluster.tryGet(1); !errors.Is(err, ErrCrashed) {
		t.Fatalf("a get at the crashed node gave %v, and must give ErrCrashed", err)
	}
	cluster.put(0, "", "a")
	cluster.waitUntilUp(1)
	cluster.expectFoundAt(0, 2)

	cluster.gossip(0)
	cluster.expectFoundAt(0, 1, 2, 3)
}
