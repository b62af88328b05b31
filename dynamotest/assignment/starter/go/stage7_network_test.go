// Part two. These tests break the way to a peer by giving node 0 a list with a false address.

package main

import (
	"encoding/json"
	"net"
	"testing"
	"time"
)

// moveNode1To tells node 0 that node 1 is at this address.
func (c *testCluster) moveNode1To(address string) {
	c.t.Helper()
	list := append([]Peer{}, c.nodes...)
	list[1].Address = address
	body, err := json.Marshal(list)
	c.must(0, err)
	c.must(0, c.call(0, "PUT", "/preference_list", "", string(body), nil))
}

// silentPeer takes connections, as the system does for any listener, and never answers.
func silentPeer(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

// closingPeer closes every connection.
func closingPeer(t *testing.T) net.Listener {
	t.Helper()
	listener := silentPeer(t)
	go func() {
		for {
			connection, err := listener.Accept()
			if err != nil {
				return
			}
			connection.Close()
		}
	}()
	return listener
}

// expectWaitedForSilentPeer needs no upper limit, since every call of the tests has one.
func expectWaitedForSilentPeer(t *testing.T, start time.Time) {
	t.Helper()
	if waited := time.Since(start); waited < 1900*time.Millisecond {
		t.Fatalf("the call took %v; a silent peer gets 2 s", waited)
	}
}

// Rules: silent, copies
func TestStage7APeerWhoseConnectionBreaksIsSkippedAndReachedAgain(t *testing.T) {
	cluster := startCluster(t, 3, 1, 2)
	cluster.moveNode1To(closingPeer(t).Addr().String())
	cluster.put(0, "", "a")
	cluster.expectFoundAt(0, 2)

	cluster.moveNode1To(cluster.nodes[1].Address)
	cluster.key = "second"
	cluster.put(0, "", "a")
	cluster.expectFoundAt(0, 1)
}

// Rules: silent, reads
func TestStage7AGetSkipsASilentPeer(t *testing.T) {
	cluster := startCluster(t, 3, 2, 1)
	cluster.moveNode1To(silentPeer(t).Addr().String())
	cluster.put(2, "", "a")
	start := time.Now()
	cluster.expectValues(0, "a")
	expectWaitedForSilentPeer(t, start)
}

// Rules: silent, lost
func TestStage7AGossipSkipsASilentPeerAndALaterOneDelivers(t *testing.T) {
	cluster := startCluster(t, 3, 1, 1)
	cluster.moveNode1To(silentPeer(t).Addr().String())
	cluster.put(0, "", "a")
	start := time.Now()
	cluster.gossip(0)
	expectWaitedForSilentPeer(t, start)
	cluster.expectFoundAt(0, 2)

	cluster.moveNode1To(cluster.nodes[1].Address)
	cluster.gossip(0)
	cluster.expectFoundAt(0, 1, 2)
}
