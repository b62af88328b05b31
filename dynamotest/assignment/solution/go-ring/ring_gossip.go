// A gossip: heartbeats, handoff and repair, with all other members at once.

package main

import "sync"

// A node whose heartbeat has stood still for more of our own rounds than this is dead.
const patienceInRounds = 6

// member is also what travels between nodes, but for the round in which we last heard news of it.
type member struct {
	Peer
	// After a restart the heartbeat begins at 0 again, but the later start outranks the old count.
	Started   int64
	Heartbeat int
	lastHeard int
}

type treeQuestion struct {
	From     string
	Branches []branch
}

func (s *RingServer) Members() (map[string]bool, error) {
	all := map[string]bool{}
	return all, s.whileUp(func() {
		for id := range s.members {
			all[id] = s.isAlive(id)
		}
	})
}

func (s *RingServer) Gossip() error {
	if err := s.whileUp(func() { s.round++ }); err != nil {
		return err
	}
	ours, err := s.heartbeats(nil)
	var talks sync.WaitGroup
	for _, other := range ours {
		talks.Add(1)
		go func(peer Peer) {
			defer talks.Done()
			var theirs []member
			if peer.ID != s.id && peer.Call("heartbeats", ours, &theirs, ringTimeout) == nil {
				s.heartbeats(theirs)
				s.handOff(peer)
				s.pushWhatDiffers(peer)
			}
		}(other.Peer)
	}
	talks.Wait()
	return err
}

func (s *RingServer) heartbeats(theirs []member) (ours []member, err error) {
	err = s.whileUp(func() {
		s.hear(theirs)
		s.members[s.id].Heartbeat++
		for _, known := range s.members {
			ours = append(ours, *known)
		}
	})
	return ours, err
}

func (s *RingServer) handOff(peer Peer) {
	owed := map[string][]Entry{}
	s.whileUp(func() {
		for key, owners := range s.hints {
			if owners[peer.ID] {
				owed[key] = s.store[partitionOf(key)].keys[key]
			}
		}
	})
	if len(owed) == 0 || s.send(peer, parcel{peer.ID, owed}) != nil {
		return
	}
	s.whileUp(func() {
		for key, sent := range owed {
			partition := partitionOf(key)
			// The acknowledgement does not count for a version that has come meanwhile.
			if hashOfVersions(key, s.store[partition].keys[key]) == hashOfVersions(key, sent) {
				delete(s.hints[key], peer.ID)
			}
			if len(s.hints[key]) == 0 {
				delete(s.hints, key)
				if !s.owns(s.id, partition) {
					s.store[partition].set(key, nil)
				}
			}
		}
	})
}

// pushWhatDiffers goes down the tree where the hashes differ, and sends its own side of those
// partitions. The peer's side comes in the peer's own gossip.
func (s *RingServer) pushWhatDiffers(peer Peer) {
	differing := map[string][]Entry{}
	for asked := []branch{{0, partitions}}; len(asked) > 0; {
		var theirs []uint64
		ours, err := s.hashes(treeQuestion{peer.ID, asked})
		if err != nil || peer.Call("hashes", treeQuestion{s.id, asked}, &theirs, ringTimeout) != nil {
			return
		}
		var next []branch
		for index, own := range asked {
			if ours[index] == theirs[index] {
				continue
			}
			if own.Width > 1 {
				next = append(next, own.children()...)
				continue
			}
			s.whileUp(func() {
				for key, entries := range s.store[own.First].keys {
					if s.owns(peer.ID, own.First) {
						differing[key] = entries
					}
				}
			})
		}
		asked = next
	}
	if len(differing) > 0 {
		s.send(peer, parcel{peer.ID, differing})
	}
}

// hashes leaves out the partitions that the two nodes do not both own.
func (s *RingServer) hashes(question treeQuestion) ([]uint64, error) {
	sums := make([]uint64, len(question.Branches))
	return sums, s.whileUp(func() {
		for index, asked := range question.Branches {
			for partition := asked.First; partition < asked.First+asked.Width; partition++ {
				if s.owns(s.id, partition) && s.owns(question.From, partition) {
					sums[index] ^= s.store[partition].hash
				}
			}
		}
	})
}

// The rest needs the lock held.

func (s *RingServer) isAlive(id string) bool {
	return id == s.id || s.round-s.members[id].lastHeard <= patienceInRounds
}

func (s *RingServer) owns(id string, partition int) bool {
	for place, listed := range s.lists[partition] {
		if listed == id {
			return place < s.config.NValue
		}
	}
	return false
}

func (s *RingServer) hear(news []member) {
	before := len(s.members)
	for _, told := range news {
		known := s.members[told.ID]
		if known == nil {
			s.members[told.ID] = &member{told.Peer, told.Started, told.Heartbeat, s.round}
		} else if told.Started > known.Started || told.Started == known.Started && told.Heartbeat > known.Heartbeat {
			known.Started, known.Heartbeat, known.lastHeard = told.Started, told.Heartbeat, s.round
		}
	}
	if len(s.members) > before {
		s.dealAnew()
	}
}

// dealAnew also makes each key that this node no longer owns a hint for all its owners.
func (s *RingServer) dealAnew() {
	var ids []string
	for id := range s.members {
		ids = append(ids, id)
	}
	s.lists = deal(ids)
	for partition, list := range s.lists {
		for key := range s.store[partition].keys {
			for _, id := range list {
				if !s.owns(s.id, partition) && s.owns(id, partition) {
					s.addHint(key, id)
				}
			}
		}
	}
}
