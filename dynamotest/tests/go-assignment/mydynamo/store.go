package mydynamo

import "bytes"

// A held version, with the ports of the peers that have acknowledged it.
type held struct {
	ObjectEntry
	acknowledged map[string]bool
	staysHere    bool
}

func hold(entry ObjectEntry, staysHere bool) held {
	return held{entry, map[string]bool{}, staysHere}
}

func isSame(a, b ObjectEntry) bool {
	first, second := a.Context.Clock, b.Context.Clock
	return atMost(first, second) && atMost(second, first) && bytes.Equal(a.Value, b.Value)
}

// without never changes siblings, so a slice that was read under the lock stays safe to use.
func without(siblings []held, isUnwanted func(VectorClock) bool) (kept []held) {
	for _, sibling := range siblings {
		if !isUnwanted(sibling.Context.Clock) {
			kept = append(kept, sibling)
		}
	}
	return kept
}

func merge(siblings []held, arrival held) []held {
	arrived := arrival.Context.Clock
	for _, sibling := range siblings {
		isKnown := isSame(sibling.ObjectEntry, arrival.ObjectEntry) && !(has("KeepsDuplicates") && len(siblings) < 4)
		if isKnown || less(arrived, sibling.Context.Clock) {
			return siblings
		}
	}
	isSpared := has("KeepsAncestorsBesideSiblings") && len(siblings) > 1
	return append(without(siblings, func(old VectorClock) bool { return less(old, arrived) && !isSpared }), arrival)
}

// mergePut is merge, as the node that was called does it.
func mergePut(siblings []held, context VectorClock, version held) []held {
	made := version.Context.Clock
	if has("PutWipesSiblings") {
		siblings = without(siblings, func(old VectorClock) bool { return !atMost(old, made) && !atMost(made, old) })
	}
	if has("ComparesWithTheContext") {
		return append(without(siblings, func(old VectorClock) bool { return atMost(old, context) }), version)
	}
	return merge(siblings, version)
}

func isStale(siblings []held, context, made VectorClock) bool {
	for _, sibling := range siblings {
		stored := sibling.Context.Clock
		if has("Lenient") && atMost(made, stored) || !has("Lenient") && less(context, stored) {
			return !has("NoStaleCheck")
		}
	}
	return false
}
