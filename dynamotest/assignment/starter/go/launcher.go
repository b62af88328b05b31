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
		port := 0
		if config.StartingPort != 0 {
			port = config.StartingPort + index
		}
		// Go takes the largest backlog that the system allows, and sets TCP_NODELAY by itself.
		listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
		if err != nil {
			return nil, err
		}
		listeners = append(listeners, listener)
		nodes = append(nodes, Peer{ID: strconv.Itoa(index), Address: listener.Addr().String()})
	}
	for index, listener := range listeners {
		preferenceList := append(append([]Peer{}, nodes[index:]...), nodes[:index]...)
		server := NewServer(nodes[index].ID, config.RValue, config.WValue, preferenceList)
		go func(listener net.Listener) {
			log.Fatal(http.Serve(listener, newRouter(server)))
		}(listener)
	}
	return nodes, nil
}
