// A small Dynamo. README.md is the handout. You write clock.go, server.go and ring.go.
//
// Run the cluster of an ini file with `go run . config.ini`, or ring.ini for part three. With
// DYNAMO_NODE=2 in the environment, only that node runs. With DYNAMO_JOIN=0 as well, that node is a
// newcomer to the ring, and knows only node 0.
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
)

func main() {
	log.SetFlags(0)
	path := "config.ini"
	if len(os.Args) > 1 {
		path = os.Args[1]
	}
	config, err := LoadConfig(path)
	if err != nil {
		log.Fatalf("%s: %v", path, err)
	}
	nodes, err := launchWanted(config)
	if err != nil {
		log.Fatal(err)
	}
	for _, node := range nodes {
		fmt.Println("node", node.ID, node.Address)
	}
	fmt.Println("ready")
	select {}
}

func launchWanted(config Config) ([]Peer, error) {
	maker := makeServer
	if config.NValue > 0 {
		maker = makeRingServer
	}
	text, isSet := os.LookupEnv("DYNAMO_NODE")
	if !isSet {
		return launchAll(config, maker)
	}
	index, err := strconv.Atoi(text)
	if seed, noSeed := strconv.Atoi(os.Getenv("DYNAMO_JOIN")); err == nil && noSeed == nil {
		return launchKnowing(config, index, []int{seed}, maker)
	}
	if err != nil || index < 0 || index >= config.ClusterSize {
		return nil, fmt.Errorf("DYNAMO_NODE=%s names no node of the cluster", text)
	}
	return launchKnowing(config, index, foundersAfter(config, index), maker)
}
