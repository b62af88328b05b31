// A small Dynamo. README.md is the handout. You write clock.go and server.go.
//
// Run the cluster of an ini file with `go run . config.ini`. With DYNAMO_NODE=2 in the
// environment, only that node runs.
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
	text, isSet := os.LookupEnv("DYNAMO_NODE")
	if !isSet {
		return Launch(config)
	}
	index, err := strconv.Atoi(text)
	if err != nil || index < 0 || index >= config.ClusterSize {
		return nil, fmt.Errorf("DYNAMO_NODE=%s names no node of the cluster", text)
	}
	return LaunchOne(config, index)
}
