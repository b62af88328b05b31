// Reads the configuration. You need not change this file.

package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// Config describes a cluster.
type Config struct {
	// With 0, each node takes any free port, as the tests do.
	StartingPort int
	RValue       int
	WValue       int
	ClusterSize  int
	// A ring's N. It is 0 without mode=ring.
	NValue int
}

// LoadConfig reads and checks the [mydynamo] section of an ini file.
func LoadConfig(path string) (Config, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return Config{}, err
	}
	values := iniSection(string(text), "mydynamo")
	number := func(key string, most int) int {
		value, _ := strconv.Atoi(values[key])
		if err == nil && (value < 1 || value > most) {
			err = fmt.Errorf("set %s to a number from 1 to %d, under [mydynamo]", key, most)
		}
		return value
	}
	size := number("cluster_size", 1000)
	config := Config{
		StartingPort: number("starting_port", 65536-size),
		RValue:       number("r_value", size),
		WValue:       number("w_value", size),
		ClusterSize:  size,
	}
	if values["mode"] == "ring" {
		config.NValue = number("n_value", size)
	}
	return config, err
}

func iniSection(text, name string) map[string]string {
	values, isInside := map[string]string{}, false
	for _, line := range strings.Split(text, "\n") {
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "[") {
			isInside = line == "["+name+"]"
		} else if key, value, found := strings.Cut(line, "="); found && isInside {
			values[strings.TrimSpace(key)] = strings.TrimSpace(value)
		}
	}
	return values
}
