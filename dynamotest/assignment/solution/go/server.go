// The node of a short solution, which CI writes into the starter and grades.

package main

import (
	"bytes"
	"sync"
	"time"
)

// A peer that is silent for this long is skipped.
const peerTimeout = 2 * time.Second

// version is also what travels between nodes. Its pending list stays behind, being unexported.
type version struct {
	Key string
	Entry
	pending map[Peer]bool
}

type Server struct {
	id             string
	rValue, wValue int

	// The lock guards what follows and the pending lists. It is never held during a call to a peer.
	lock         sync.Mutex
	peers        []Peer
	keys         map[string][]*version
	crashedUntil time.Time
}

func NewServer(id string, rValue, wValue int, preferenceList []Peer) *Server {
	keys := map[string][]*version{}
	return &Server{id: id, rValue: rValue, wValue: wValue, peers: preferenceList[1:], keys: keys}
}

func (s *Server) PeerRoutes() map[string]PeerRoute {
	return map[string]PeerRoute{"replicate": Route(s.replicate), "read": Route(s.read)}
}

func (s *Server) Put(key string, context VectorClock, value []byte) (VectorClock, error) {
	written := &version{Key: key, Entry: Entry{context, value}}
	peers, err := s.stampAndStore(written)
	if err != nil {
		return nil, err
	}
	askFirst(s.wValue-1, peers, func(peer Peer) (struct{}, error) {
		return struct{}{}, s.deliver(peer, []*version{written})
	})
	return written.Context, nil
}

func (s *Server) Get(key string) ([]Entry, error) {
	if err := s.lockIfUp(); err != nil {
		return nil, err
	}
	merged, peers := s.keys[key], s.peers
	s.lock.Unlock()

	answers := askFirst(s.rValue-1, peers, func(peer Peer) (theirs []*version, err error) {
		err = peer.Call("read", key, &theirs, peerTimeout)
		return theirs, err
	})
	for _, theirs := range answers {
		for _, other := range theirs {
			merged = merge(merged, other)
		}
	}
	var entries []Entry
	for _, kept := range merged {
		entries = append(entries, kept.Entry)
	}
	return entries, nil
}

func (s *Server) Crash(seconds int) error {
	if err := s.lockIfUp(); err != nil {
		return err
	}
	defer s.lock.Unlock()
	s.crashedUntil = time.Now().Add(time.Duration(seconds) * time.Second)
	return nil
}

func (s *Server) Gossip() error {
	if err := s.lockIfUp(); err != nil {
		return err
	}
	peers, owed := s.peers, map[Peer][]*version{}
	for _, siblings := range s.keys {
		for _, held := range siblings {
			for peer := range held.pending {
				owed[peer] = append(owed[peer], held)
			}
		}
	}
	s.lock.Unlock()

	askFirst(len(peers), peers, func(peer Peer) (struct{}, error) {
		return struct{}{}, s.deliver(peer, owed[peer])
	})
	return nil
}

func (s *Server) SendPreferenceList(nodes []Peer) error {
	if err := s.lockIfUp(); err != nil {
		return err
	}
	defer s.lock.Unlock()
	s.peers = nodes[1:]
	// Nothing is known of what the new list's nodes hold.
	for _, siblings := range s.keys {
		for _, held := range siblings {
			held.pending = setOf(s.peers)
		}
	}
	return nil
}

func (s *Server) replicate(versions []*version) (struct{}, error) {
	if err := s.lockIfUp(); err != nil {
		return struct{}{}, err
	}
	defer s.lock.Unlock()
	for _, incoming := range versions {
		s.store(incoming)
	}
	return struct{}{}, nil
}

func (s *Server) read(key string) ([]*version, error) {
	if err := s.lockIfUp(); err != nil {
		return nil, err
	}
	defer s.lock.Unlock()
	return s.keys[key], nil
}

// lockIfUp takes the lock, unless the node is crashed.
func (s *Server) lockIfUp() error {
	s.lock.Lock()
	if time.Now().Before(s.crashedUntil) {
		s.lock.Unlock()
		return ErrCrashed
	}
	return nil
}

// stampAndStore is the atomic part of a put. It returns the peers to copy to.
func (s *Server) stampAndStore(written *version) ([]Peer, error) {
	if err := s.lockIfUp(); err != nil {
		return nil, err
	}
	defer s.lock.Unlock()
	for _, held := range s.keys[written.Key] {
		if written.Context.LessThan(held.Context) {
			return nil, ErrStale
		}
	}
	written.Context.Increment(s.id)
	s.store(written)
	return s.peers, nil
}

// store needs the lock held.
func (s *Server) store(incoming *version) {
	incoming.pending = setOf(s.peers)
	s.keys[incoming.Key] = merge(s.keys[incoming.Key], incoming)
}

// deliver sends versions in one message. If the peer acknowledges it, it leaves the pending lists
// of those very versions, and not of any that were put meanwhile.
func (s *Server) deliver(peer Peer, versions []*version) error {
	if len(versions) == 0 {
		return nil
	}
	if err := peer.Call("replicate", versions, nil, peerTimeout); err != nil {
		return err
	}
	s.lock.Lock()
	defer s.lock.Unlock()
	for _, delivered := range versions {
		delete(delivered.pending, peer)
	}
	return nil
}

// merge never changes siblings, so a slice that was read under the lock stays valid without it.
func merge(siblings []*version, incoming *version) []*version {
	var kept []*version
	for _, held := range siblings {
		isSame := held.Context.Equal(incoming.Context) && bytes.Equal(held.Value, incoming.Value)
		if isSame || incoming.Context.LessThan(held.Context) {
			return siblings
		}
		if !held.Context.LessThan(incoming.Context) {
			kept = append(kept, held)
		}
	}
	return append(kept, incoming)
}

type outcome[Answer any] struct {
	answer Answer
	err    error
}

// askFirst returns the answers of the first count peers that give one. It asks that many at once,
// and the next in the list for each that fails.
func askFirst[Answer any](count int, peers []Peer, ask func(Peer) (Answer, error)) []Answer {
	var answers []Answer
	outcomes, waiting := make(chan outcome[Answer]), 0
	for {
		for ; len(answers)+waiting < count && len(peers) > 0; peers = peers[1:] {
			waiting++
			go func(peer Peer) {
				answer, err := ask(peer)
				outcomes <- outcome[Answer]{answer, err}
			}(peers[0])
		}
		if waiting == 0 {
			return answers
		}
		if next := <-outcomes; next.err == nil {
			answers = append(answers, next.answer)
		}
		waiting--
	}
}

func setOf(peers []Peer) map[Peer]bool {
	set := map[Peer]bool{}
	for _, peer := range peers {
		set[peer] = true
	}
	return set
}
