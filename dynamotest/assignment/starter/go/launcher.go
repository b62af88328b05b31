// Starts the nodes. You need not change this file.

package main

import (
	"fmt"
	"log"
	"net"
	"net/http"
	"strconv"
)

// nodeMaker makes a node from its preference list, which begins with itself.
type nodeMaker func(config Config, nodes []Peer) http.Handler

func makeServer(config Config, nodes []Peer) http.Handler {
	return newRouter(NewServer(nodes[0].ID, config.RValue, config.WValue, nodes))
}

// Launch starts every node in the background. Each has its preference list before it serves a call.
func Launch(config Config) ([]Peer, error) {
	return launchAll(config, makeServer)
}

func launchAll(config Config, maker nodeMaker) ([]Peer, error) {
	var listeners []net.Listener
	var nodes []Peer
	for index := 0; index < config.ClusterSize; index++ {
		// Go takes the largest backlog that the system allows, and sets TCP_NODELAY by itself.
		listener, err := net.Listen("tcp", nodeAddress(config, index))
		if err != nil {
			return nil, err
		}
		listeners = append(listeners, listener)
		nodes = append(nodes, Peer{ID: strconv.Itoa(index), Address: listener.Addr().String()})
	}
	for index, listener := range listeners {
		rotated := append(append([]Peer{}, nodes[index:]...), nodes[:index]...)
		serveInBackground(listener, maker(config, rotated))
	}
	return nodes, nil
}

// LaunchOne starts one node in the background, and returns only that. The others are other
// processes, which may not run yet.
func LaunchOne(config Config, index int) ([]Peer, error) {
	return launchKnowing(config, index, foundersAfter(config, index), makeServer)
}

func foundersAfter(config Config, index int) (others []int) {
	for step := 1; step < config.ClusterSize; step++ {
		others = append(others, (index+step)%config.ClusterSize)
	}
	return others
}

func launchKnowing(config Config, index int, others []int, maker nodeMaker) ([]Peer, error) {
	var nodes []Peer
	for _, number := range append([]int{index}, others...) {
		nodes = append(nodes, Peer{ID: strconv.Itoa(number), Address: nodeAddress(config, number)})
	}
	listener, err := net.Listen("tcp", nodes[0].Address)
	if err != nil {
		return nil, err
	}
	serveInBackground(listener, maker(config, nodes))
	return nodes[:1], nil
}

func nodeAddress(config Config, index int) string {
	if config.StartingPort == 0 {
		return "127.0.0.1:0"
	}
	return fmt.Sprintf("127.0.0.1:%d", config.StartingPort+index)
}

func serveInBackground(listener net.Listener, node http.Handler) {
	go func() {
		log.Fatal(http.Serve(listener, node))
	}()
}
