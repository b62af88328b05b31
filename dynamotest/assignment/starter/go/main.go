// A small Dynamo. README.md is the handout. You write clock.go and server.go.
//
// Run the cluster of an ini file with `go run . config.ini`.
package main

import (
	"fmt"
	"log"
	"os"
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
	nodes, err := Launch(config)
	if err != nil {
		log.Fatal(err)
	}
	for _, node := range nodes {
		fmt.Println("node", node.ID, node.Address)
	}
	fmt.Println("ready")
	select {}
}
