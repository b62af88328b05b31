// What the calls take and return. You need not change this file.

package main

import (
	"errors"
	"fmt"
	"sort"
	"strconv"
	"strings"
)

var (
	// ErrStale says that a put's context is older than a version that the node holds.
	ErrStale = errors.New("the context is stale")
	// ErrCrashed is a crashed node's answer to every call.
	ErrCrashed = errors.New("the node is crashed")
	// ErrQuorum says, in part three, that too few nodes have answered.
	ErrQuorum = errors.New("too few nodes have answered")
)

// Entry is one version of a key. It can be part of a message to a peer.
type Entry struct {
	Context VectorClock
	Value   []byte
}

// FormatClock writes a clock as "0:2,1:1".
func FormatClock(clock VectorClock) string {
	var pairs []string
	for id, counter := range clock {
		if counter > 0 {
			pairs = append(pairs, fmt.Sprintf("%s:%d", id, counter))
		}
	}
	sort.Strings(pairs)
	return strings.Join(pairs, ",")
}

// ParseClock is the reverse of FormatClock.
func ParseClock(text string) (VectorClock, error) {
	clock := VectorClock{}
	if text == "" {
		return clock, nil
	}
	for _, pair := range strings.Split(text, ",") {
		pair = strings.TrimSpace(pair)
		// An id may have colons of its own.
		colon := strings.LastIndex(pair, ":")
		counter, err := strconv.ParseUint(pair[colon+1:], 10, 64)
		if colon < 1 || err != nil {
			return nil, fmt.Errorf("%q is not a clock such as 0:2,1:1", text)
		}
		clock[pair[:colon]] = counter
	}
	return clock, nil
}
