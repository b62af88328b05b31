// Turns HTTP requests into calls of a Server. You need not change this file:
// your own routes go in Server.PeerRoutes.

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"runtime/debug"
	"strconv"
	"strings"
	"unicode/utf8"
)

var (
	errBadRequest = errors.New("bad request")
	errNoRoute    = errors.New("no such route")
)

// PeerRoute answers one kind of call from another node. Route makes one.
type PeerRoute func(body []byte) (any, error)

// Route lets other nodes reach a function with Peer.Call. The request and the reply travel as
// JSON, which carries only the fields whose names begin with a capital.
func Route[Request, Reply any](answer func(Request) (Reply, error)) PeerRoute {
	return func(body []byte) (any, error) {
		var request Request
		if err := json.Unmarshal(body, &request); err != nil {
			return nil, fmt.Errorf("%w: %v", errBadRequest, err)
		}
		return answer(request)
	}
}

// courseCalls are those that the nodes of every part take.
type courseCalls interface {
	PeerRoutes() map[string]PeerRoute
	Put(key string, context VectorClock, value []byte) (VectorClock, error)
	Get(key string) ([]Entry, error)
	Crash(seconds int) error
	Gossip() error
	SendPreferenceList(nodes []Peer) error
}

// router stands in for http.ServeMux, which cleans paths and so would change keys such as "..".
type router struct {
	server     courseCalls
	peerRoutes map[string]PeerRoute
	// Takes the method and the path of any other request.
	otherwise func(call string) (any, error)
}

func newRouter(server courseCalls) router {
	noRoute := func(call string) (any, error) { return nil, fmt.Errorf("%w: %s", errNoRoute, call) }
	return router{server, server.PeerRoutes(), noRoute}
}

// ServeHTTP runs in a goroutine for each connection, so a node's calls can overlap.
func (r router) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	status, body := http.StatusOK, []byte(nil)
	reply, err := r.answer(request)
	if err == nil {
		body, err = json.Marshal(reply)
	}
	if err != nil {
		status = statusOf(err)
		body, _ = json.Marshal(map[string]string{"error": err.Error()})
	}
	writer.Header().Set("Content-Type", "application/json")
	// With its length known, the reply leaves together with its head, not in chunks.
	writer.Header().Set("Content-Length", strconv.Itoa(len(body)))
	writer.WriteHeader(status)
	writer.Write(body)
}

func statusOf(err error) int {
	switch {
	case errors.Is(err, ErrStale):
		return http.StatusConflict
	case errors.Is(err, ErrCrashed):
		return http.StatusServiceUnavailable
	case errors.Is(err, ErrQuorum):
		return http.StatusGatewayTimeout
	case errors.Is(err, errBadRequest):
		return http.StatusBadRequest
	case errors.Is(err, errNoRoute):
		return http.StatusNotFound
	}
	return http.StatusInternalServerError
}

func (r router) answer(request *http.Request) (reply any, err error) {
	// The caller should learn of a panic, not just lose its connection.
	defer func() {
		if cause := recover(); cause != nil {
			log.Printf("panic: %v\n%s", cause, debug.Stack())
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return nil, fmt.Errorf("%w: %v", errBadRequest, err)
	}
	if !utf8.ValidString(request.URL.Path) {
		return nil, fmt.Errorf("%w: the path is not UTF-8", errBadRequest)
	}
	call := request.Method + " " + request.URL.Path
	switch {
	case strings.HasPrefix(call, "PUT /kv/"):
		return r.put(strings.TrimPrefix(call, "PUT /kv/"), request.Header.Get("X-Dynamo-Context"), body)
	case strings.HasPrefix(call, "GET /kv/"):
		return entriesReply(r.server.Get(strings.TrimPrefix(call, "GET /kv/")))
	case call == "POST /crash":
		return struct{}{}, r.crash(request.URL.Query().Get("seconds"))
	case call == "POST /gossip":
		return struct{}{}, r.server.Gossip()
	case call == "PUT /preference_list":
		return struct{}{}, r.sendPreferenceList(body)
	}
	if route, found := r.peerRoutes[strings.TrimPrefix(call, "POST /peer/")]; found {
		return route(body)
	}
	return r.otherwise(call)
}

func (r router) put(key, contextText string, value []byte) (any, error) {
	context, err := ParseClock(contextText)
	if err != nil {
		return nil, fmt.Errorf("%w: %v", errBadRequest, err)
	}
	clock, err := r.server.Put(key, context, value)
	return map[string]string{"context": FormatClock(clock)}, err
}

func entriesReply(entries []Entry, err error) (any, error) {
	listed := []map[string]any{}
	for _, entry := range entries {
		// JSON writes bytes as base64, but a nil slice as null.
		value := append([]byte{}, entry.Value...)
		listed = append(listed, map[string]any{"context": FormatClock(entry.Context), "value_base64": value})
	}
	return map[string]any{"entries": listed}, err
}

func (r router) crash(secondsText string) error {
	seconds, err := strconv.ParseUint(secondsText, 10, 31)
	if err != nil {
		return fmt.Errorf("%w: seconds must be a whole number", errBadRequest)
	}
	return r.server.Crash(int(seconds))
}

func (r router) sendPreferenceList(body []byte) error {
	var nodes []Peer
	isValid := json.Unmarshal(body, &nodes) == nil && len(nodes) > 0
	for _, node := range nodes {
		isValid = isValid && node.ID != "" && node.Address != ""
	}
	if !isValid {
		return fmt.Errorf("%w: send a list of nodes, each with an id and an address", errBadRequest)
	}
	return r.server.SendPreferenceList(nodes)
}
