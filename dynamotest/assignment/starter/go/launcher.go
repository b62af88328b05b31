// Starts the nodes. You need not change this file.

package main

import (
	"fmt"
	"log"
	"net"
	"net/http"
	"strconv"
)

// Launch starts every node in the background. Each has its preference list before it serves a call.
func Launch(config Config) ([]Peer, error) {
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
		startNode(config, nodes, index, listener)
	}
	return nodes, nil
}

// LaunchOne starts one node in the background, and returns only that. The others are other
// processes, which may not run yet.
func LaunchOne(config Config, index int) ([]Peer, error) {
	var nodes []Peer
	for other := 0; other < config.ClusterSize; other++ {
		nodes = append(nodes, Peer{ID: strconv.Itoa(other), Address: nodeAddress(config, other)})
	}
	listener, err := net.Listen("tcp", nodes[index].Address)
	if err != nil {
		return nil, err
	}
	startNode(config, nodes, index, listener)
	return nodes[index : index+1], nil
}

func nodeAddress(config Config, index int) string {
	if config.StartingPort == 0 {
		return "127.0.0.1:0"
	}
	return fmt.Sprintf("127.0.0.1:%d", config.StartingPort+index)
}

func startNode(config Config, nodes []Peer, index int, listener net.Listener) {
	preferenceList := append(append([]Peer{}, nodes[index:]...), nodes[:index]...)
	server := NewServer(nodes[index].ID, config.RValue, config.WValue, preferenceList)
	go func() {
		log.Fatal(http.Serve(listener, newRouter(server)))
	}()
}
