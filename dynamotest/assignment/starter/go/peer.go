// Calls another node. You need not change this file.

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"
)

// Peer is a node of a preference list. Reach it only by this address, which need not be the port
// that it listens on.
type Peer struct {
	ID string `json:"id"`
	// "host:port".
	Address string `json:"address"`
}

// peerConnections keeps connections open between calls, and drops one when the peer closes it.
// It never repeats a POST that the peer may have got.
var peerConnections = &http.Transport{MaxIdleConnsPerHost: 32, DisableCompression: true}

// Call sends request to the route of that name in the peer's PeerRoutes, and fills in reply, which
// is a pointer or nil. A crashed peer gives ErrCrashed. After a timeout or a broken connection, you
// cannot know whether the peer has acted on the request.
func (p Peer) Call(route string, request, reply any, timeout time.Duration) error {
	message, err := json.Marshal(request)
	if err != nil {
		return err
	}
	client := http.Client{Transport: peerConnections, Timeout: timeout}
	url := "http://" + p.Address + "/peer/" + route
	response, err := client.Post(url, "application/json", bytes.NewReader(message))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	return readReply(response, reply)
}

func readReply(response *http.Response, reply any) error {
	// Only a connection that was read to the end is used again.
	body, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return err
	case response.StatusCode == http.StatusConflict:
		return ErrStale
	case response.StatusCode == http.StatusServiceUnavailable:
		return ErrCrashed
	case response.StatusCode == http.StatusGatewayTimeout:
		return ErrQuorum
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("%s: %s", response.Status, body)
	case reply == nil:
		return nil
	}
	return json.Unmarshal(body, reply)
}
