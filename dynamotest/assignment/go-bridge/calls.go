// This file translates HTTP requests to net/rpc calls. It hides what the original handout leaves
// open, so that no points depend on it.

package main

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"

	"mydynamo"
)

// A translator serves the HTTP routes of one node.
type translator struct {
	node    *node
	cluster []*node
	layout  *clockLayout
}

// A reply is sent as JSON.
type reply struct {
	status int
	body   object
}

type object map[string]interface{}

var (
	doneReply    = reply{http.StatusNoContent, nil}
	crashedReply = errorReply(http.StatusServiceUnavailable, errors.New("the node is crashed"))
)

func errorReply(status int, err error) reply {
	return reply{status, object{"error": err.Error()}}
}

func (t *translator) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	if request.Method == http.MethodConnect {
		t.tunnel(w, request)
		return
	}
	var answer reply
	// On this goroutine, net/http would recover from a panic in the student's clock.
	<-inBackground(func() { answer = t.route(request) })
	if answer.body == nil {
		w.WriteHeader(answer.status)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(answer.status)
	_ = json.NewEncoder(w).Encode(answer.body) // It fails only if the caller has left.
}

// route does without http.ServeMux, which would redirect keys such as ".." and "a//b".
func (t *translator) route(request *http.Request) reply {
	call := request.Method + " " + request.URL.Path
	switch {
	case strings.HasPrefix(call, "PUT /kv/"):
		return t.put(request)
	case strings.HasPrefix(call, "GET /kv/"):
		return t.get(request)
	case call == "POST /gossip":
		return t.outcome(t.node.call("Gossip", mydynamo.Empty{}, new(mydynamo.Empty)))
	case call == "POST /crash":
		return t.crash(request)
	case call == "PUT /preference_list":
		return t.setPreferenceList(request)
	}
	return errorReply(http.StatusNotFound, fmt.Errorf("no route for %s", call))
}

func keyOf(request *http.Request) string {
	return strings.TrimPrefix(request.URL.Path, "/kv/")
}

func (t *translator) outcome(err error) reply {
	switch {
	case err == nil:
		return doneReply
	case t.node.mustBeCrashed():
		return crashedReply
	}
	return errorReply(http.StatusInternalServerError, err)
}

// put has no result: submissions differ in what Put's bool and error mean. Later gets show what it did.
func (t *translator) put(request *http.Request) reply {
	context, err := parseCounters(request.Header.Get("X-Dynamo-Context"))
	if err != nil {
		return errorReply(http.StatusBadRequest, err)
	}
	value, err := io.ReadAll(request.Body)
	if err != nil {
		return errorReply(http.StatusBadRequest, err)
	}
	isCrashed := t.node.mustBeCrashed()
	clock := writeClock(context, t.cluster)
	args := mydynamo.PutArgs{Key: keyOf(request), Context: mydynamo.Context{Clock: clock}, Value: value}
	_ = t.node.call("Put", &args, new(bool))
	if isCrashed {
		return crashedReply
	}
	return doneReply
}

func (t *translator) get(request *http.Request) reply {
	found, isCrashed := t.node.get(keyOf(request), t.cluster)
	if isCrashed {
		return crashedReply
	}
	entries := []object{}
	for i := range found {
		entries = append(entries, object{
			"context":      readClock(&found[i].Context.Clock, t.layout, t.cluster).String(),
			"value_base64": base64.StdEncoding.EncodeToString(found[i].Value),
		})
	}
	return reply{http.StatusOK, object{"entries": entries}}
}

func (t *translator) crash(request *http.Request) reply {
	seconds, err := strconv.Atoi(request.URL.Query().Get("seconds"))
	if err != nil || seconds < 0 {
		return errorReply(http.StatusBadRequest, errors.New("seconds must be a whole number, 0 or more"))
	}
	return t.outcome(t.node.crash(seconds))
}

// setPreferenceList puts the node itself first, as the original launcher does.
func (t *translator) setPreferenceList(request *http.Request) reply {
	var members []struct{ ID, Address string }
	if err := json.NewDecoder(request.Body).Decode(&members); err != nil {
		return errorReply(http.StatusBadRequest, err)
	}
	list := []mydynamo.DynamoNode{t.node.listEntry()}
	for _, member := range members {
		if member.ID == t.node.id {
			continue
		}
		entry, err := t.listEntryFor(member.Address)
		if err != nil {
			return errorReply(http.StatusBadRequest, err)
		}
		list = append(list, entry)
	}
	return t.outcome(t.node.sendPreferenceList(list))
}

// listEntryFor swaps the address of a node's HTTP routes for that of its server. Others stay as given.
func (t *translator) listEntryFor(address string) (mydynamo.DynamoNode, error) {
	host, port, err := net.SplitHostPort(address)
	for _, peer := range t.cluster {
		if host == loopback && port == peer.publicPort {
			return peer.listEntry(), nil
		}
	}
	return mydynamo.DynamoNode{Address: host, Port: port}, err
}

// tunnel passes a net/rpc connection on to the node. Peers arrive this way when their preference
// lists name relays, which know only the address of the HTTP routes.
func (t *translator) tunnel(w http.ResponseWriter, request *http.Request) {
	server, err := net.Dial("tcp", t.node.address())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	defer server.Close()
	peer, fromPeer, err := w.(http.Hijacker).Hijack()
	if err != nil {
		return
	}
	defer peer.Close()
	fmt.Fprintf(server, "CONNECT %s HTTP/1.0\n\n", request.RequestURI)
	select {
	case <-inBackground(func() { _, _ = io.Copy(server, fromPeer.Reader) }):
	case <-inBackground(func() { _, _ = io.Copy(peer, server) }):
	}
}
