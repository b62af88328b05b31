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
	errCrashed = errors.New("out of order")
	errMissing = errors.New("no such key")
	errStale   = errors.New("old context")
)

type DynamoServer struct {
	w, r int
	id   string
	self DynamoNode

	lock         *sync.Mutex // a pointer, since the starter passes servers by value
	peers        []DynamoNode
	store        Versions
	crashedUntil time.Time
}

func NewDynamoServer(w, r int, hostAddr, hostPort, id string) DynamoServer {
	self := DynamoNode{hostAddr, hostPort}
	return DynamoServer{w: w, r: r, id: id, self: self, lock: new(sync.Mutex), store: Versions{}}
}

func ServeDynamoServer(server DynamoServer) error {
	service := rpc.NewServer()
	if err := service.RegisterName("MyDynamo", &server); err != nil {
		return err
	}
	return http.ListenAndServe(net.JoinHostPort(server.self.Address, server.self.Port), service)
}

// whileUp runs work under the lock, unless the node is crashed.
func (s *DynamoServer) whileUp(work func()) error {
	s.lock.Lock()
	defer s.lock.Unlock()
	if time.Now().Before(s.crashedUntil) {
		return errCrashed
	}
	work()
	return nil
}

// askPeers goes down the preference list until enough nodes have answered.
func askPeers(peers []DynamoNode, enough int, ask func(DynamoNode) error) {
	for _, peer := range peers {
		if enough > 0 && (ask(peer) == nil || countsCrashedNode) {
			enough--
		}
	}
}

func (peer DynamoNode) call(method string, args, reply interface{}) error {
	client, err := rpc.DialHTTP("tcp", net.JoinHostPort(peer.Address, peer.Port))
	if err != nil {
		return err
	}
	defer client.Close()
	return client.Call("MyDynamo."+method, args, reply)
}

func (s *DynamoServer) SendPreferenceList(list []DynamoNode, _ *Empty) error {
	return s.whileUp(func() { s.peers = list[1:] })
}

func (s *DynamoServer) Put(args PutArgs, stored *bool) error {
	version := ObjectEntry{Context{NewVectorClock()}, args.Value}
	for id, count := range args.Context.Clock.counters() {
		for i := 0; i < count; i++ {
			version.Context.Clock.Increment(id)
		}
	}
	version.Context.Clock.Increment(s.id)

	var peers []DynamoNode
	var stale bool
	err := s.whileUp(func() {
		peers = s.peers
		stale = s.isStale(args, version) && !storesStalePut
		if !stale {
			s.store[args.Key] = merge(s.store[args.Key], version)
		}
	})
	if stale && stalePutIsError {
		return errStale
	}
	if stale || err != nil {
		return err
	}
	askPeers(peers, s.w-1, func(peer DynamoNode) error {
		return peer.call("Accept", Versions{args.Key: {version}}, new(Empty))
	})
	*stored = !putAlwaysSaysFalse
	return nil
}

func (s *DynamoServer) isStale(args PutArgs, version ObjectEntry) bool {
	for _, held := range s.store[args.Key] {
		if lenientStaleness && atMost(version.Context.Clock, held.Context.Clock) ||
			!lenientStaleness && less(args.Context.Clock, held.Context.Clock) {
			return true
		}
	}
	return false
}

func (s *DynamoServer) Get(key string, result *DynamoResult) error {
	var peers []DynamoNode
	if err := s.whileUp(func() { peers, result.EntryList = s.peers, s.store[key] }); err != nil {
		return err
	}
	askPeers(peers, s.r-1, func(peer DynamoNode) error {
		var theirs DynamoResult
		err := peer.call("GetLocal", key, &theirs)
		result.EntryList = merge(result.EntryList, theirs.EntryList...)
		return err
	})
	if missingKeyPanics {
		_ = result.EntryList[0]
	}
	if missingKeyIsError && len(result.EntryList) == 0 {
		return errMissing
	}
	return nil
}

// Gossip sends everything every time. No reply can tell that from keeping pending lists.
func (s *DynamoServer) Gossip(_ Empty, _ *Empty) error {
	var peers []DynamoNode
	held := Versions{}
	err := s.whileUp(func() {
		peers = s.peers
		for key, siblings := range s.store {
			held[key] = siblings
		}
	})
	for _, peer := range peers {
		_ = peer.call("Accept", held, new(Empty)) // A crashed peer gets it from a later gossip.
	}
	return err
}

func (s *DynamoServer) Crash(seconds int, success *bool) error {
	length := time.Duration(seconds) * time.Second
	if err := s.whileUp(func() { s.crashedUntil = time.Now().Add(length) }); err != nil {
		return err
	}
	if crashReturnsAtEnd {
		time.Sleep(length)
	}
	*success = true
	return nil
}

// Accept takes a peer's copies.
func (s *DynamoServer) Accept(copies Versions, _ *Empty) error {
	return s.whileUp(func() {
		for key, siblings := range copies {
			s.store[key] = merge(s.store[key], siblings...)
		}
	})
}

// GetLocal serves a peer's Get.
func (s *DynamoServer) GetLocal(key string, result *DynamoResult) error {
	return s.whileUp(func() { result.EntryList = s.store[key] })
}
