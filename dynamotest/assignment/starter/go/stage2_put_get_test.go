package main

import "testing"

// Rules: stores, missing
func TestStage2AGetReturnsWhatWasPut(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.expectValues(0)
	cluster.put(0, "", "a")
	cluster.expectValues(0, "a")
}

// Rules: stores, stamps, ancestors
func TestStage2APutReplacesWhatItHasSeen(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.put(0, "", "a")
	cluster.expectClock(cluster.put(0, "0:1", "b"), "0:2")
	cluster.expectValues(0, "b")
}

// Rules: stale
func TestStage2AStalePutChangesNothing(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.put(0, "", "a")
	cluster.expectStale(0, "", "b")
	cluster.expectValues(0, "a")
}

// Staleness: vector
func TestStage2AContextBelowAStoredClockIsStale(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.put(0, "2:1", "a")
	cluster.expectStale(0, "0:1", "b")
}

// Staleness: vector_lenient
func TestStage2AnOldContextIsNotStaleIfItsNewClockIsConcurrent(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.put(0, "2:1", "a")
	cluster.expectClock(cluster.put(0, "0:1", "b"), "0:2")
}

// Rules: stores
func TestStage2AnyStringIsAKey(t *testing.T) {
	cluster := startCluster(t, 1, 1, 1)
	for _, key := range []string{"", "a/b", "..", "/", "//", " ", "%20", "+", "?", "é"} {
		cluster.key = key
		cluster.put(0, "", key)
		cluster.expectValues(0, key)
	}
}
