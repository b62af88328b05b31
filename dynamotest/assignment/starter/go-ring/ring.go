// One node of a ring. Stages 8 to 12; README.md has the rules for each call.

package main

import "errors"

// RingServer's calls overlap. While it is crashed, every call but Recover returns ErrCrashed.
type RingServer struct{}

// NewRingServer gets this node first, and then all other founders, or for a newcomer only one.
func NewRingServer(config Config, nodes []Peer) *RingServer {
	return &RingServer{}
}

// PeerRoutes are the calls that other nodes can make with Peer.Call, by name.
func (s *RingServer) PeerRoutes() map[string]PeerRoute {
	return map[string]PeerRoute{}
}

// Owners (stage 8) returns the ids of all nodes, in the order of the key's preference list.
func (s *RingServer) Owners(key string) ([]string, error) {
	return nil, errors.New("owners is not written yet")
}

// Put (stage 9) brings a new version to the key's N owners, and returns its clock at W copies.
func (s *RingServer) Put(key string, context VectorClock, value []byte) (VectorClock, error) {
	return nil, errors.New("put is not written yet")
}

// Get (stage 9) asks the key's N owners, and merges the first R answers.
func (s *RingServer) Get(key string) ([]Entry, error) {
	return nil, errors.New("get is not written yet")
}

// Local (stage 9) returns what this node itself stores, as an owner or as a stand-in.
func (s *RingServer) Local(key string) ([]Entry, error) {
	return nil, errors.New("local is not written yet")
}

// Crash (stage 9) is as in part one.
func (s *RingServer) Crash(seconds int) error {
	return errors.New("crash is not written yet")
}

// Recover (stage 9) ends a crash now.
func (s *RingServer) Recover() error {
	return errors.New("recover is not written yet")
}

// SendPreferenceList (stage 9) gives these nodes new addresses. No key's list changes.
func (s *RingServer) SendPreferenceList(nodes []Peer) error {
	return errors.New("send_preference_list is not written yet")
}

// Gossip (stages 10 to 12) hands hints off, compares Merkle trees, and exchanges heartbeats.
func (s *RingServer) Gossip() error {
	return errors.New("gossip is not written yet")
}

// Members (stage 12) returns each node that this one knows of, itself too, and whether it is alive.
func (s *RingServer) Members() (map[string]bool, error) {
	return nil, errors.New("members is not written yet")
}
