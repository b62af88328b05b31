// A short solution of part three, which CI writes into the starter and grades.
//
// It has fixed partitions, and gives each write a name of its own in the clock, as a dot does. So any
// node can stamp a put without holding the key, and no put is stale. The price is that a key's clock
// grows with each write.

package main

import (
	"fmt"
	"sync"
	"time"
)

// A peer that is silent for this long is skipped.
const ringTimeout = 2 * time.Second

// parcel is some keys with their versions, and the owner that they are meant for.
type parcel struct {
	Owner string
	Keys  map[string][]Entry
}

type RingServer struct {
	id     string
	config Config

	// The lock guards what follows. It is never held during a call to a peer.
	lock    sync.Mutex
	members map[string]*member
	lists   [][]string
	store   [partitions]partitionStore
	// For a key that this node holds for others, the owners that have not acknowledged it.
	hints        map[string]map[string]bool
	writes       int
	round        int
	crashedUntil time.Time
}

func NewRingServer(config Config, nodes []Peer) *RingServer {
	s := &RingServer{id: nodes[0].ID, config: config, members: map[string]*member{}, hints: map[string]map[string]bool{}}
	founders := []member{{Peer: nodes[0], Started: time.Now().UnixNano()}}
	for _, node := range nodes[1:] {
		founders = append(founders, member{Peer: node})
	}
	s.hear(founders)
	return s
}

func (s *RingServer) PeerRoutes() map[string]PeerRoute {
	return map[string]PeerRoute{
		"take": Route(s.take), "read": Route(s.Local),
		"heartbeats": Route(s.heartbeats), "hashes": Route(s.hashes),
	}
}

// whileUp does the work under the lock, unless the node is crashed.
func (s *RingServer) whileUp(work func()) error {
	s.lock.Lock()
	defer s.lock.Unlock()
	if time.Now().Before(s.crashedUntil) {
		return ErrCrashed
	}
	work()
	return nil
}

func (s *RingServer) Owners(key string) (list []string, err error) {
	err = s.whileUp(func() { list = s.lists[partitionOf(key)] })
	return list, err
}

func (s *RingServer) Local(key string) (entries []Entry, err error) {
	err = s.whileUp(func() { entries = s.store[partitionOf(key)].keys[key] })
	return entries, err
}

func (s *RingServer) Crash(seconds int) error {
	return s.whileUp(func() { s.crashedUntil = time.Now().Add(time.Duration(seconds) * time.Second) })
}

func (s *RingServer) Recover() error {
	s.lock.Lock()
	defer s.lock.Unlock()
	s.crashedUntil = time.Time{}
	return nil
}

func (s *RingServer) SendPreferenceList(nodes []Peer) error {
	return s.whileUp(func() {
		for _, node := range nodes {
			if known := s.members[node.ID]; known != nil {
				known.Peer = node
			}
		}
	})
}

func (s *RingServer) Put(key string, context VectorClock, value []byte) (VectorClock, error) {
	err := s.whileUp(func() {
		s.writes++
		context.Increment(fmt.Sprintf("%s.%x.%d", s.id, s.members[s.id].Started, s.writes))
	})
	if err != nil {
		return nil, err
	}
	written := map[string][]Entry{key: {{context, value}}}
	answers := s.askAll(key, func(peer Peer, owner string) ([]Entry, error) {
		return nil, s.send(peer, parcel{owner, written})
	})
	if len(firstAnswers(s.config.WValue, answers)) < s.config.WValue {
		return nil, ErrQuorum
	}
	return context, nil
}

func (s *RingServer) Get(key string) ([]Entry, error) {
	if _, err := s.Owners(key); err != nil {
		return nil, err
	}
	answers := s.askAll(key, func(peer Peer, _ string) (held []Entry, err error) {
		if peer.ID == s.id {
			return s.Local(key)
		}
		err = peer.Call("read", key, &held, ringTimeout)
		return held, err
	})
	first := firstAnswers(s.config.RValue, answers)
	if len(first) < s.config.RValue {
		return nil, ErrQuorum
	}
	go func() { s.readRepair(key, append(firstAnswers(s.config.NValue, answers), first...)) }()
	return mergeAnswers(first), nil
}

func (s *RingServer) readRepair(key string, answers []ringAnswer) {
	newest := mergeAnswers(answers)
	for _, answer := range answers {
		if answer.isOwner && hashOfVersions(key, answer.held) != hashOfVersions(key, newest) {
			s.send(answer.peer, parcel{answer.peer.ID, map[string][]Entry{key: newest}})
		}
	}
}

type ringAnswer struct {
	peer    Peer
	isOwner bool
	held    []Entry
}

// askAll asks all owners at once, and for each that fails the next stand-in. The answers come as they
// arrive, and the asking goes on even if nobody listens any more.
func (s *RingServer) askAll(key string, ask func(peer Peer, owner string) ([]Entry, error)) <-chan ringAnswer {
	s.lock.Lock()
	defer s.lock.Unlock()
	list := s.lists[partitionOf(key)]
	answers, standIns := make(chan ringAnswer, len(list)), make(chan Peer, len(list))
	var asking sync.WaitGroup
	findAnAnswer := func(owner Peer, isAlive bool) {
		defer asking.Done()
		for peer, isLeft := owner, true; isLeft; peer, isLeft = <-standIns {
			if peer == owner && !isAlive {
				continue
			}
			if held, err := ask(peer, owner.ID); err == nil {
				answers <- ringAnswer{peer, peer == owner, held}
				return
			}
		}
	}
	for place, id := range list {
		if place < s.config.NValue {
			asking.Add(1)
			go findAnAnswer(s.members[id].Peer, s.isAlive(id))
		} else if s.isAlive(id) {
			standIns <- s.members[id].Peer
		}
	}
	close(standIns)
	go func() {
		asking.Wait()
		close(answers)
	}()
	return answers
}

func firstAnswers(count int, answers <-chan ringAnswer) (first []ringAnswer) {
	for answer := range answers {
		if first = append(first, answer); len(first) == count {
			break
		}
	}
	return first
}

func mergeAnswers(answers []ringAnswer) (merged []Entry) {
	for _, answer := range answers {
		merged = mergeEntries(merged, answer.held)
	}
	return merged
}

func (s *RingServer) send(peer Peer, sent parcel) (err error) {
	if peer.ID == s.id {
		_, err = s.take(sent)
		return err
	}
	return peer.Call("take", sent, nil, ringTimeout)
}

func (s *RingServer) take(sent parcel) (struct{}, error) {
	return struct{}{}, s.whileUp(func() {
		for key, entries := range sent.Keys {
			partition := &s.store[partitionOf(key)]
			partition.set(key, mergeEntries(partition.keys[key], entries))
			if sent.Owner != s.id {
				s.addHint(key, sent.Owner)
			}
		}
	})
}

// addHint needs the lock held.
func (s *RingServer) addHint(key, owner string) {
	if s.hints[key] == nil {
		s.hints[key] = map[string]bool{}
	}
	s.hints[key][owner] = true
}
