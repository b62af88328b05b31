package mydynamo

import (
	"errors"
	"net"
	"net/http"
	"net/rpc"
	"sync"
	"time"
)

var (
	errCrashed  = errors.New("out of order")
	errMissing  = errors.New("no such key")
	errStale    = errors.New("old context")
	errOutdated = errors.New("a newer version is here")
)

// The servers of this process, for the mistake of a gossip queue that all share.
var everyServer sync.Map

type DynamoServer struct {
	w, r int
	id   string
	self DynamoNode

	lock         *sync.Mutex // a pointer, since the starter passes servers by value
	peers        []DynamoNode
	called       map[DynamoNode]bool
	store        map[string][]held
	clock        VectorClock // covers every version that it has taken
	crashedUntil time.Time
}

func NewDynamoServer(w, r int, hostAddr, hostPort, id string) DynamoServer {
	if has("CountsUnderItsAddress") {
		id = hostAddr + ":" + hostPort
	}
	return DynamoServer{
		w: w, r: r, id: id, self: DynamoNode{hostAddr, hostPort}, lock: new(sync.Mutex),
		called: map[DynamoNode]bool{}, store: map[string][]held{}, clock: NewVectorClock(),
	}
}

func ServeDynamoServer(server DynamoServer) error {
	service := rpc.NewServer()
	if err := service.RegisterName("MyDynamo", &server); err != nil {
		return err
	}
	everyServer.Store(server.id, &server)
	return http.ListenAndServe(net.JoinHostPort(server.self.Address, server.self.Port), service)
}

func (s *DynamoServer) locked(work func()) {
	s.lock.Lock()
	defer s.lock.Unlock()
	work()
}

// whileUp runs work under the lock, unless the node is crashed.
func (s *DynamoServer) whileUp(work func()) (err error) {
	s.locked(func() {
		if time.Now().Before(s.crashedUntil) {
			err = errCrashed
		} else {
			work()
		}
	})
	return err
}

func (s *DynamoServer) call(peer DynamoNode, method string, args, reply interface{}) error {
	var wasCalled bool
	s.locked(func() { wasCalled, s.called[peer] = s.called[peer], true })
	if wasCalled && has("ConnectionsDieAfterOneCall") {
		return rpc.ErrShutdown
	}
	client, err := rpc.DialHTTP("tcp", net.JoinHostPort(peer.Address, peer.Port))
	if err != nil {
		return err
	}
	if !has("NeverClosesConnections") {
		defer client.Close()
	}
	return client.Call("MyDynamo."+method, args, reply)
}

func isCrash(err error) bool {
	return err != nil && err.Error() == errCrashed.Error()
}

func (s *DynamoServer) SendPreferenceList(list []DynamoNode, _ *Empty) error {
	return s.whileUp(func() { s.peers = list[1:] })
}

func (s *DynamoServer) Put(args PutArgs, stored *bool) error {
	version := ObjectEntry{Context{combined(args.Context.Clock)}, args.Value}
	if !has("PutNeverIncrements") {
		version.Context.Clock.Increment(s.id)
	}
	stale, err := s.write(args, version)
	if err == nil && (!stale || has("StaleIsStillCopied")) {
		err = s.copyToPeers(Delivery{Key: args.Key, Entry: version})
	}
	if stale && has("StaleIsAnotherError") {
		return errStale
	}
	*stored = !stale && !has("PutAlwaysSaysFalse")
	return err
}

func (s *DynamoServer) write(args PutArgs, version ObjectEntry) (stale bool, err error) {
	context, made := args.Context.Clock, version.Context.Clock
	if has("ChecksAndWritesApart") {
		s.locked(func() { stale = isStale(s.store[args.Key], context, made) })
		time.Sleep(time.Millisecond)
	}
	err = s.whileUp(func() {
		stale = stale || !has("ChecksAndWritesApart") && isStale(s.store[args.Key], context, made)
		if !stale {
			s.store[args.Key] = mergePut(s.store[args.Key], context, hold(version, false))
			s.clock = combined(s.clock, made)
		}
	})
	return stale, err
}

func (s *DynamoServer) copyToPeers(delivery Delivery) error {
	copies := 1
	for _, peer := range s.peers {
		if copies >= s.w {
			break
		}
		err := s.deliver(peer, delivery, s)
		if isCrash(err) && has("CrashedPeerIsAnError") {
			return err
		}
		if err == nil || isCrash(err) && has("PutCountsCrashedNodes") {
			copies++
		}
	}
	return nil
}

// deliver sends one of owner's versions, and notes the acknowledgement.
func (s *DynamoServer) deliver(peer DynamoNode, delivery Delivery, owner *DynamoServer) error {
	if err := s.call(peer, "Accept", delivery, new(Empty)); err != nil {
		return err
	}
	owner.locked(func() {
		for _, sibling := range owner.store[delivery.Key] {
			if isSame(sibling.ObjectEntry, delivery.Entry) || delivery.IsGossip && has("GossipClearsTheWholeKey") {
				sibling.acknowledged[peer.Port] = true
			}
		}
	})
	return nil
}

func (s *DynamoServer) Get(key string, result *DynamoResult) error {
	var merged []held
	var clock VectorClock
	if err := s.whileUp(func() { merged, clock = s.store[key], s.clock }); err != nil {
		return err
	}
	answers := 1
	for _, peer := range s.peers {
		if answers >= s.r || len(merged) == 0 && has("LocalMissEndsTheGet") {
			break
		}
		var theirs DynamoResult
		err := s.call(peer, "GetLocal", key, &theirs)
		if isCrash(err) && has("CrashedPeerFailsTheGet") {
			return err
		}
		if err == nil || isCrash(err) && has("GetCountsCrashedNodes") {
			answers++
		}
		for _, entry := range theirs.EntryList {
			merged = merge(merged, hold(entry, false))
		}
	}
	if has("MissingKeyPanics") {
		_ = merged[0]
	}
	if has("MissingKeyIsAnError") && len(merged) == 0 {
		return errMissing
	}
	for _, version := range merged {
		if has("GetShowsOneClock") {
			version.Context.Clock = combined(version.Context.Clock, clock)
		}
		result.EntryList = append(result.EntryList, version.ObjectEntry)
	}
	return nil
}

func (s *DynamoServer) Gossip(_ Empty, _ *Empty) error {
	if err := s.whileUp(func() {}); err != nil {
		return err
	}
	everyServer.Range(func(_, server interface{}) bool {
		if owner := server.(*DynamoServer); owner == s || has("OneGossipQueueForAll") {
			s.push(owner)
		}
		return true
	})
	return nil
}

func (s *DynamoServer) push(owner *DynamoServer) {
	for _, peer := range s.peers {
		var pending []Delivery
		owner.locked(func() {
			for key, siblings := range owner.store {
				for _, version := range siblings {
					if !version.acknowledged[peer.Port] && !version.staysHere && peer != owner.self {
						pending = append(pending, Delivery{key, version.ObjectEntry, true})
					}
				}
			}
		})
		for _, delivery := range pending {
			if isCrash(s.deliver(peer, delivery, owner)) {
				break // A later gossip brings it.
			}
		}
	}
}

func (s *DynamoServer) Crash(seconds int, success *bool) error {
	length := time.Duration(seconds) * time.Second
	if err := s.whileUp(func() { s.crashedUntil = time.Now().Add(length) }); err != nil {
		return err
	}
	if has("CrashBlocks") {
		time.Sleep(length)
	}
	*success = true
	return nil
}

// Accept takes a peer's version.
func (s *DynamoServer) Accept(delivery Delivery, _ *Empty) (refusal error) {
	clock := delivery.Entry.Context.Clock
	version := hold(delivery.Entry, has("GossipsOnlyOwnWrites") || has("RelaysOnlyCopies") && delivery.IsGossip)
	err := s.whileUp(func() {
		siblings := s.store[delivery.Key]
		for _, sibling := range siblings {
			if has("OutdatedCopyDoesNotCount") && !delivery.IsGossip && less(clock, sibling.Context.Clock) {
				refusal = errOutdated
			}
		}
		s.clock = combined(s.clock, clock)
		// The bound keeps nodes that pass their duplicates on from filling the memory.
		if has("GossipAppends") && delivery.IsGossip && len(siblings) < 8 {
			s.store[delivery.Key] = append(siblings[:len(siblings):len(siblings)], version)
		} else {
			s.store[delivery.Key] = merge(siblings, version)
		}
	})
	if err != nil {
		return err
	}
	return refusal
}

// GetLocal serves a peer's Get.
func (s *DynamoServer) GetLocal(key string, result *DynamoResult) error {
	err := s.whileUp(func() {
		for _, version := range s.store[key] {
			result.EntryList = append(result.EntryList, version.ObjectEntry)
		}
	})
	if err == nil && has("SkipsPeersThatLackTheKey") && len(result.EntryList) == 0 {
		return errMissing
	}
	return err
}
