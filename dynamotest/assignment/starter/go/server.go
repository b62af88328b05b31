// One node. Stages 2 to 6; README.md has the rules for each call.

package main

import "errors"

// Server is one node. Its calls run in goroutines of their own, so what they share needs a lock.
type Server struct{}

// NewServer makes a node. preferenceList names every node, and begins with this one.
func NewServer(id string, rValue, wValue int, preferenceList []Peer) *Server {
	return &Server{}
}

// PeerRoutes names the calls that your nodes make on each other. With the method
//
//	func (s *Server) greet(name string) (string, error)
//
// and the entry `"greet": Route(s.greet)`, another node can call
//
//	var greeting string
//	err := peer.Call("greet", "Ada", &greeting, 2*time.Second)
func (s *Server) PeerRoutes() map[string]PeerRoute {
	return map[string]PeerRoute{
		// Your routes go here.
	}
}

// Put refuses a stale context with ErrStale. Otherwise it stamps the value, stores it, copies it to
// W - 1 others, and returns its clock.
func (s *Server) Put(key string, context VectorClock, value []byte) (VectorClock, error) {
	return nil, errors.New("put is not written yet")
}

// Get merges this node's versions of the key with those of R - 1 others.
func (s *Server) Get(key string) ([]Entry, error) {
	return nil, errors.New("get is not written yet")
}

// Crash returns at once. For that many seconds, every call then fails with ErrCrashed.
func (s *Server) Crash(seconds int) error {
	return errors.New("crash is not written yet")
}

// Gossip brings every version that this node holds to every other node that is up.
func (s *Server) Gossip() error {
	return errors.New("gossip is not written yet")
}

// SendPreferenceList replaces the preference list. nodes begins with this node.
func (s *Server) SendPreferenceList(nodes []Peer) error {
	return errors.New("send_preference_list is not written yet")
}
