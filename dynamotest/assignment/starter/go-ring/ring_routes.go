// Turns the HTTP requests of part three into calls of a RingServer. You need not change this file.

package main

import (
	"net/http"
	"strings"
)

func makeRingServer(config Config, nodes []Peer) http.Handler {
	server := NewRingServer(config, nodes)
	routes := newRouter(server)
	noRoute := routes.otherwise
	routes.otherwise = func(call string) (any, error) {
		switch {
		case strings.HasPrefix(call, "GET /owners/"):
			ids, err := server.Owners(strings.TrimPrefix(call, "GET /owners/"))
			return map[string][]string{"nodes": ids}, err
		case strings.HasPrefix(call, "GET /local/"):
			return entriesReply(server.Local(strings.TrimPrefix(call, "GET /local/")))
		case call == "GET /members":
			return membersReply(server.Members())
		case call == "POST /recover":
			return struct{}{}, server.Recover()
		}
		return noRoute(call)
	}
	return routes
}

func membersReply(members map[string]bool, err error) (any, error) {
	listed := []map[string]any{}
	for id, isAlive := range members {
		listed = append(listed, map[string]any{"id": id, "alive": isAlive})
	}
	return map[string]any{"members": listed}, err
}
