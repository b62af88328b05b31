// This file calls one of the student's servers, and works out whether it is crashed. Error texts are
// the student's own, and a missing key may be an error too, so no single reply can say that. The
// bridge never writes to find out: that would move clocks, and run code that no scenario has asked for.

package main

import (
	"bytes"
	"io"
	"net"
	"net/rpc"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mydynamo"
)

// How much shorter and longer than asked a crash may be.
const (
	earlyRecovery = 500 * time.Millisecond
	lateRecovery  = time.Second
)

// A node is one of the student's servers.
type node struct {
	id         string
	publicPort string    // where the bridge serves HTTP for it
	port       string    // where it serves net/rpc
	portLock   io.Closer // held here, or the garbage collector would close it

	lock     sync.Mutex
	client   *rpc.Client
	clockID  string    // the name under which it counts in clocks, if that is its address
	heldKey  *string   // one that a get has found here
	crashEnd time.Time // zero unless a crash has begun that has not been seen to end
	refusal  string    // the error of a get during that crash
}

// The Crash calls that have not returned, at all nodes together.
var openCrashes int32

func (n *node) address() string {
	return net.JoinHostPort(loopback, n.port)
}

func (n *node) listEntry() mydynamo.DynamoNode {
	return mydynamo.DynamoNode{Address: loopback, Port: n.port}
}

func (n *node) locked(work func()) {
	n.lock.Lock()
	defer n.lock.Unlock()
	work()
}

// call keeps its connection, unless that breaks, as it does at a reply that gob cannot encode.
func (n *node) call(method string, args, reply interface{}) (err error) {
	var client *rpc.Client
	n.locked(func() {
		if n.client == nil {
			n.client, err = rpc.DialHTTP("tcp", n.address())
		}
		client = n.client
	})
	if err != nil {
		return err
	}
	err = client.Call("MyDynamo."+method, args, reply)
	if _, isTheirs := err.(rpc.ServerError); err != nil && !isTheirs {
		client.Close()
		n.locked(func() { n.client = nil })
	}
	return err
}

func (n *node) sendPreferenceList(list []mydynamo.DynamoNode) error {
	return n.call("SendPreferenceList", list, new(mydynamo.Empty))
}

// crashLeft is negative once the crash should be over. There may be none to speak of.
func (n *node) crashLeft() (left time.Duration, mayBeCrashed bool) {
	n.locked(func() { left, mayBeCrashed = time.Until(n.crashEnd), !n.crashEnd.IsZero() })
	return
}

func (n *node) mustBeCrashed() bool {
	left, mayBeCrashed := n.crashLeft()
	return mayBeCrashed && left > earlyRecovery
}

func (n *node) noteRecovery() {
	if !n.mustBeCrashed() {
		n.locked(func() { n.crashEnd = time.Time{} })
	}
}

// get takes an error from a node that is up to mean that nothing was found.
func (n *node) get(key string, cluster []*node) (entries []mydynamo.ObjectEntry, isCrashed bool) {
	var result mydynamo.DynamoResult
	if err := n.call("Get", key, &result); err != nil {
		if n.isRefusal(err, cluster) {
			return nil, true
		}
		n.noteRecovery()
		return nil, false
	}
	n.noteRecovery()
	if len(result.EntryList) > 0 {
		n.locked(func() { n.heldKey = &key })
	}
	return result.EntryList, false
}

// isRefusal says whether a get has failed because its node is crashed.
func (n *node) isRefusal(err error, cluster []*node) bool {
	left, mayBeCrashed := n.crashLeft()
	if !mayBeCrashed {
		return false
	}
	var heldKey *string
	var refusal string
	n.locked(func() {
		if left > earlyRecovery {
			n.refusal = err.Error()
		}
		heldKey, refusal = n.heldKey, n.refusal
	})
	switch {
	case left < 0 && refusal != "" && refusal != err.Error():
		return false
	case heldKey != nil && n.call("Get", *heldKey, new(mydynamo.DynamoResult)) == nil:
		return false
	}
	// Beside a crashed peer, even a get of a key that is there may fail.
	isSure := heldKey != nil
	for _, peer := range cluster {
		_, peerMayBeCrashed := peer.crashLeft()
		isSure = isSure && (peer == n || !peerMayBeCrashed)
	}
	return isSure || left > -lateRecovery
}

// crash returns once the crash has begun, whether the student's Crash returns then or at its end.
func (n *node) crash(seconds int) error {
	end := time.Now().Add(time.Duration(seconds) * time.Second)
	returned := make(chan error, 1)
	atomic.AddInt32(&openCrashes, 1)
	go func() {
		err := n.call("Crash", seconds, new(bool))
		atomic.AddInt32(&openCrashes, -1)
		returned <- err
	}()
	for hasBegun := false; !hasBegun; {
		select {
		case err := <-returned:
			if err != nil {
				return err
			}
			hasBegun = true
		case <-time.After(pollInterval):
			hasBegun = sleepingCrashes() >= int(atomic.LoadInt32(&openCrashes)) && len(returned) == 0
		}
	}
	n.locked(func() { n.crashEnd, n.refusal = end, "" })
	return nil
}

// sleepingCrashes counts the calls of the student's Crash that are waiting for their end.
func sleepingCrashes() (count int) {
	stacks := make([]byte, 1<<20)
	for _, stack := range bytes.Split(stacks[:runtime.Stack(stacks, true)], []byte("\n\n")) {
		state, calls, _ := strings.Cut(string(stack), "\n")
		calls, _, _ = strings.Cut(calls, "\ncreated by ")
		waits := strings.Contains(state, "[sleep") || strings.Contains(state, "[chan receive") ||
			strings.Contains(state, "[select")
		if waits && strings.Contains(calls, ".Crash(") {
			count++
		}
	}
	return count
}

// readClock gives each counter its node's id. The handout lets a node count under its address.
func readClock(clock *mydynamo.VectorClock, layout *clockLayout, cluster []*node) counters {
	byID := counters{}
	for name, count := range layout.read(clock) {
		id := name
		for _, n := range cluster {
			if strings.Contains(name, n.port) {
				id = n.id
				n.locked(func() { n.clockID = name })
			}
		}
		byID[id] += count
	}
	return byID
}

// writeClock undoes readClock.
func writeClock(byID counters, cluster []*node) mydynamo.VectorClock {
	byName := counters{}
	for id, count := range byID {
		name := id
		for _, n := range cluster {
			n.locked(func() {
				if n.id == id && n.clockID != "" {
					name = n.clockID
				}
			})
		}
		byName[name] = count
	}
	return buildClock(byName)
}
