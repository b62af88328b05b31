// The bridge lets dynamotest grade a submission of the original Go starter, unchanged. It is compiled
// with the submission, starts its servers, and translates our handout's HTTP routes to their net/rpc.
//
//	bridge config.ini       run a cluster
//	bridge --check-clock    exit with 3 if the bridge cannot read the submission's vector clock
//
// This file starts the cluster.
package main

import (
	"fmt"
	"net"
	"net/http"
	"net/rpc"
	"os"
	"strconv"
	"strings"
	"time"

	"mydynamo"
)

// Go itself exits with 2 on a panic.
const (
	exitFailure         = 1
	exitUnreadableClock = 3
)

const loopback = "127.0.0.1"

// The student's servers listen above the grader's ports, and below those that the kernel gives to
// outgoing connections.
const (
	firstPrivatePort = 31100
	privatePorts     = 32768 - firstPrivatePort
)

const (
	startAttempts = 5
	// How long the start waits for one call. A call that hangs is left for the scenarios to show.
	setupTimeout = 2 * time.Second
	pollInterval = 2 * time.Millisecond
)

type config struct {
	startingPort, clusterSize, r, w int
}

func main() {
	if len(os.Args) != 2 {
		fail(exitFailure, "usage: bridge CONFIG.ini | --check-clock")
	}
	layout, err := findClockLayout()
	if err != nil {
		fail(exitUnreadableClock, "%v", err)
	}
	if os.Args[1] == "--check-clock" {
		return
	}
	settings, err := readConfig(os.Args[1])
	if err != nil {
		fail(exitFailure, "%v", err)
	}
	cluster := make([]*node, settings.clusterSize)
	for i := range cluster {
		if cluster[i], err = startNode(settings, i); err != nil {
			fail(exitFailure, "node %d did not start: %v", i, err)
		}
	}
	prepare(cluster)
	fail(exitFailure, "%v", serve(cluster, layout))
}

func fail(status int, format string, args ...interface{}) {
	fmt.Fprintf(os.Stderr, "bridge: "+format+"\n", args...)
	os.Exit(status)
}

func readConfig(path string) (config, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return config{}, err
	}
	values := map[string]string{}
	section := ""
	for _, line := range strings.Split(string(text), "\n") {
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "[") {
			section = line
		} else if key, value, found := strings.Cut(line, "="); found && section == "[mydynamo]" {
			values[strings.TrimSpace(key)] = strings.TrimSpace(value)
		}
	}
	number := func(key string) int {
		value, notANumber := strconv.Atoi(values[key])
		if err == nil && (notANumber != nil || value < 1 || value > 65535) {
			err = fmt.Errorf("%s: [mydynamo] needs %s, a number from 1 to 65535", path, key)
		}
		return value
	}
	settings := config{number("starting_port"), number("cluster_size"), number("r_value"), number("w_value")}
	return settings, err
}

// startNode starts server i, and moves to another port if some other program got there first.
func startNode(settings config, i int) (*node, error) {
	n := &node{id: strconv.Itoa(i), publicPort: strconv.Itoa(settings.startingPort + i)}
	for attempt := 1; ; attempt++ {
		if err := n.reservePort(); err != nil {
			return nil, err
		}
		server := mydynamo.NewDynamoServer(settings.w, settings.r, loopback, n.port, n.id)
		stopped := make(chan error, 1)
		go func() { stopped <- mydynamo.ServeDynamoServer(server) }()
		err := n.awaitListening(stopped)
		if err == nil || attempt == startAttempts {
			return n, err
		}
	}
}

// reservePort finds a free TCP port. That port must stay unbound until the student's code listens,
// so bridges keep each other away from it by holding the UDP port with the same number.
func (n *node) reservePort() (err error) {
	start := time.Now().Nanosecond() / 1000
	for i := 0; i < privatePorts; i++ {
		n.port = strconv.Itoa(firstPrivatePort + (start+i)%privatePorts)
		if n.portLock, err = net.ListenPacket("udp", n.address()); err != nil {
			continue
		}
		var trial net.Listener
		if trial, err = net.Listen("tcp", n.address()); err == nil {
			return trial.Close()
		}
		n.portLock.Close()
	}
	return fmt.Errorf("the bridge found no free port: %w", err)
}

// awaitListening has no deadline, since the grader has one for the whole start.
func (n *node) awaitListening(stopped <-chan error) error {
	for {
		select {
		case err := <-stopped:
			return fmt.Errorf("ServeDynamoServer returned %v", err)
		case <-time.After(pollInterval / 8):
			if client, err := rpc.DialHTTP("tcp", n.address()); err == nil {
				n.client = client
				return nil
			}
		}
	}
}

// prepare gives each node its preference list. It makes one call at a time, so
// that a submission which deadlocks when calls overlap can still start.
func prepare(cluster []*node) {
	for i, n := range cluster {
		var list []mydynamo.DynamoNode
		for step := range cluster {
			list = append(list, cluster[(i+step)%len(cluster)].listEntry())
		}
		n := n
		runFor(setupTimeout, func() {
			if err := n.sendPreferenceList(list); err != nil {
				fmt.Fprintf(os.Stderr, "bridge: SendPreferenceList failed at node %s: %v\n", n.id, err)
			}
		})
	}
}

// runFor waits for work until the timeout, and says whether it has finished.
func runFor(timeout time.Duration, work func()) bool {
	select {
	case <-inBackground(work):
		return true
	case <-time.After(timeout):
		return false
	}
}

// inBackground starts work, and returns a channel that closes when it is done.
func inBackground(work func()) <-chan struct{} {
	done := make(chan struct{})
	go func() {
		work()
		close(done)
	}()
	return done
}

// serve opens the ports that the grader is waiting for. It returns only with an error.
func serve(cluster []*node, layout *clockLayout) error {
	stopped := make(chan error)
	for _, n := range cluster {
		listener, err := net.Listen("tcp", net.JoinHostPort(loopback, n.publicPort))
		if err != nil {
			return err
		}
		routes := &translator{node: n, cluster: cluster, layout: layout}
		go func() { stopped <- http.Serve(listener, routes) }()
	}
	return <-stopped
}
