// Placement by fixed partitions, and the Merkle tree whose leaves they are.

package main

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"sort"
)

// The tree has a root, fanout groups below that, and fanout partitions in each group.
const (
	fanout     = 32
	partitions = fanout * fanout
)

func hashOf(parts ...any) uint64 {
	sum := sha256.Sum256([]byte(fmt.Sprintln(parts...)))
	return binary.BigEndian.Uint64(sum[:])
}

func partitionOf(key string) int {
	return int(hashOf(key) % partitions)
}

// deal returns each partition's preference list. Every node draws a number for the partition, and
// the highest comes first. A newcomer's draws cannot change the order of the others.
func deal(ids []string) [][]string {
	lists := make([][]string, partitions)
	for partition := range lists {
		list, draws := append([]string{}, ids...), map[string]uint64{}
		for _, id := range ids {
			draws[id] = hashOf(id, partition)
		}
		sort.Slice(list, func(a, b int) bool { return draws[list[a]] > draws[list[b]] })
		lists[partition] = list
	}
	return lists
}

// partitionStore is one leaf: its keys, and the XOR of the hashes of all their versions.
type partitionStore struct {
	keys map[string][]Entry
	hash uint64
}

func (p *partitionStore) set(key string, entries []Entry) {
	if p.keys == nil {
		p.keys = map[string][]Entry{}
	}
	p.hash ^= hashOfVersions(key, p.keys[key]) ^ hashOfVersions(key, entries)
	p.keys[key] = entries
	if len(entries) == 0 {
		delete(p.keys, key)
	}
}

func hashOfVersions(key string, entries []Entry) (hash uint64) {
	for _, entry := range entries {
		hash ^= hashOf(key, FormatClock(entry.Context))
	}
	return hash
}

// branch stands for Width partitions from First on.
type branch struct {
	First, Width int
}

func (b branch) children() (all []branch) {
	for width, first := b.Width/fanout, b.First; first < b.First+b.Width; first += width {
		all = append(all, branch{first, width})
	}
	return all
}

// mergeEntries never changes its arguments. Here equal clocks are always the same write.
func mergeEntries(held, incoming []Entry) []Entry {
	for _, entry := range incoming {
		kept, isNew := []Entry{}, true
		for _, old := range held {
			isNew = isNew && !entry.Context.Equal(old.Context) && !entry.Context.LessThan(old.Context)
			if !old.Context.LessThan(entry.Context) {
				kept = append(kept, old)
			}
		}
		if isNew {
			held = append(kept, entry)
		}
	}
	return held
}
