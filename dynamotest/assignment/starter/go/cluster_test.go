// Helpers for the tests. They reach your nodes only over HTTP.

package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"sort"
	"strings"
	"testing"
	"time"
)

// testCluster makes all its calls about one key, and ends the test at an unexpected error.
type testCluster struct {
	t     *testing.T
	nodes []Peer
	key   string
}

func startCluster(t *testing.T, size, rValue, wValue int) *testCluster {
	t.Helper()
	nodes, err := Launch(Config{RValue: rValue, WValue: wValue, ClusterSize: size})
	if err != nil {
		t.Fatal(err)
	}
	return &testCluster{t, nodes, "key"}
}

func (c *testCluster) call(node int, method, path, context, body string, reply any) error {
	request, err := http.NewRequest(method, "http://"+c.nodes[node].Address+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("X-Dynamo-Context", context)
	response, err := (&http.Client{Timeout: 5 * time.Second}).Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	return readReply(response, reply)
}

// tryPut takes and returns a clock as text, such as "0:2,1:1".
func (c *testCluster) tryPut(node int, context, value string) (string, error) {
	var reply struct{ Context string }
	err := c.call(node, "PUT", "/kv/"+url.PathEscape(c.key), context, value, &reply)
	return reply.Context, err
}

// tryGet returns the values, sorted.
func (c *testCluster) tryGet(node int) ([]string, error) {
	var reply struct {
		Entries []struct {
			Value []byte `json:"value_base64"`
		}
	}
	err := c.call(node, "GET", "/kv/"+url.PathEscape(c.key)+"?format=json", "", "", &reply)
	var values []string
	for _, entry := range reply.Entries {
		values = append(values, string(entry.Value))
	}
	sort.Strings(values)
	return values, err
}

func (c *testCluster) must(node int, err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatalf("node %d: %v", node, err)
	}
}

func (c *testCluster) put(node int, context, value string) string {
	c.t.Helper()
	clock, err := c.tryPut(node, context, value)
	c.must(node, err)
	return clock
}

func (c *testCluster) gossip(node int) {
	c.t.Helper()
	c.must(node, c.call(node, "POST", "/gossip", "", "", nil))
}

func (c *testCluster) crash(node, seconds int) {
	c.t.Helper()
	c.must(node, c.call(node, "POST", fmt.Sprintf("/crash?seconds=%d", seconds), "", "", nil))
}

func (c *testCluster) waitUntilUp(node int) {
	c.t.Helper()
	for attempt := 0; attempt < 200; attempt++ {
		if _, err := c.tryGet(node); !errors.Is(err, ErrCrashed) {
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
	c.t.Fatalf("the crash of node %d did not end", node)
}

func (c *testCluster) expectValues(node int, expected ...string) {
	c.t.Helper()
	values, err := c.tryGet(node)
	c.must(node, err)
	if !reflect.DeepEqual(values, expected) {
		c.t.Fatalf("a get of %q at node %d gave %q, and must give %q", c.key, node, values, expected)
	}
}

func (c *testCluster) expectClock(clock, expected string) {
	c.t.Helper()
	if clock != expected {
		c.t.Fatalf("the put's clock is {%s}, and must be {%s}", clock, expected)
	}
}

func (c *testCluster) expectStale(node int, context, value string) {
	c.t.Helper()
	if _, err := c.tryPut(node, context, value); !errors.Is(err, ErrStale) {
		c.t.Fatalf("the put of %q gave %v, and must give ErrStale", value, err)
	}
}

func (c *testCluster) expectCrashed(node int) {
	c.t.Helper()
	if _, err := c.tryGet(node); !errors.Is(err, ErrCrashed) {
		c.t.Fatalf("a get at the crashed node gave %v, and must give ErrCrashed", err)
	}
}

// expectFoundAt checks at which nodes a get finds a value.
func (c *testCluster) expectFoundAt(expected ...int) {
	c.t.Helper()
	var found []int
	for node := range c.nodes {
		values, err := c.tryGet(node)
		c.must(node, err)
		if len(values) > 0 {
			found = append(found, node)
		}
	}
	if !reflect.DeepEqual(found, expected) {
		c.t.Fatalf("a get finds a value at nodes %v, and must at %v", found, expected)
	}
}
