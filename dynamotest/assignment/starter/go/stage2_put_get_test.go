package main

import (
	"errors"
	"testing"
)

func TestStage2APutReplacesWhatItHasSeen(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.expectValues(0)
	first := cluster.put(0, "", "a")
	if second := cluster.put(0, first, "b"); second != "0:2" {
		t.Fatalf("the second put's clock is {%s}, and must be {0:2}", second)
	}
	cluster.expectValues(0, "b")
}

func TestStage2AStalePutChangesNothing(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.put(0, "", "a")
	if _, err := cluster.tryPut(0, "", "b"); !errors.Is(err, ErrStale) {
		t.Fatalf("the second put gave %v, and must give ErrStale", err)
	}
	cluster.expectValues(0, "a")
}

func TestStage2AnyStringIsAKey(t *testing.T) {
	cluster := startCluster(t, 1, 1, 1)
	for _, key := range []string{"", "a/b", "..", "/", "//", " ", "%20", "+", "?", "é"} {
		cluster.key = key
		cluster.put(0, "", key)
		cluster.expectValues(0, key)
	}
}
