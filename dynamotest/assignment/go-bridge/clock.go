// This file converts to and from the student's VectorClock, whose fields are the student's choice.
// Increment builds one. To read one, the bridge lists every way in which the struct might hold its
// counters, and keeps the first that is right about clocks which it has built itself.

package main

import (
	"encoding/gob"
	"fmt"
	"io"
	"reflect"
	"sort"
	"strconv"
	"strings"
	"time"

	"mydynamo"
)

const (
	// The grader's largest cluster.
	sampleIDs = 12
	// Building a clock takes an Increment for each count, so a wild counter must be refused.
	maxCounter = 1 << 24
	// Ends the walk through a clock whose pointers form a cycle.
	maxDepth = 8
	// After this long, Increment is taken to hang.
	samplingTimeout = 10 * time.Second
)

const readableShapes = "a map from id (string or integer) to an integer, " +
	"a slice or array of integers indexed by id, or a slice of structs with an id and a counter, " +
	"under any field name, also nested or behind a pointer"

// counters is a clock in the bridge's own form. It holds no zeros.
type counters map[string]int64

// parseCounters reads the handout's notation, such as "0:2,1:1".
func parseCounters(text string) (counters, error) {
	parsed := counters{}
	if text == "" {
		return parsed, nil
	}
	for _, pair := range strings.Split(text, ",") {
		colon := strings.LastIndex(pair, ":")
		count, err := strconv.ParseInt(strings.TrimSpace(pair[colon+1:]), 10, 64)
		if colon < 0 || err != nil || count < 0 || count > maxCounter {
			return nil, fmt.Errorf("%q is not an id, a colon and a counter up to %d", pair, maxCounter)
		}
		if count > 0 {
			parsed[strings.TrimSpace(pair[:colon])] = count
		}
	}
	return parsed, nil
}

func (c counters) sortedIDs() []string {
	var ids []string
	for id := range c {
		ids = append(ids, id)
	}
	sort.Strings(ids)
	return ids
}

func (c counters) String() string {
	var pairs []string
	for _, id := range c.sortedIDs() {
		pairs = append(pairs, fmt.Sprintf("%s:%d", id, c[id]))
	}
	return strings.Join(pairs, ",")
}

func buildClock(wanted counters) mydynamo.VectorClock {
	clock := mydynamo.NewVectorClock()
	advance(&clock, wanted)
	return clock
}

// advance goes in a fixed order, so that equal counters make equal clocks in any shape.
func advance(clock *mydynamo.VectorClock, by counters) {
	for _, id := range by.sortedIDs() {
		for i := int64(0); i < by[id]; i++ {
			clock.Increment(id)
		}
	}
}

// A fieldPath leads through nested structs by the numbers of their fields.
type fieldPath []int

// follow returns the invalid Value if the path leads nowhere, as it does at a nil pointer.
func (path fieldPath) follow(value reflect.Value) reflect.Value {
	value = dereference(value)
	for _, field := range path {
		if value.Kind() != reflect.Struct || field >= value.NumField() {
			return reflect.Value{}
		}
		value = dereference(value.Field(field))
	}
	return value
}

func dereference(value reflect.Value) reflect.Value {
	for value.Kind() == reflect.Pointer || value.Kind() == reflect.Interface {
		value = value.Elem()
	}
	return value
}

// leafPaths lists the paths to everything in value that is not itself a struct.
func leafPaths(value reflect.Value, depth int) []fieldPath {
	value = dereference(value)
	if value.Kind() != reflect.Struct || depth == maxDepth {
		return []fieldPath{{}}
	}
	var paths []fieldPath
	for field := 0; field < value.NumField(); field++ {
		for _, rest := range leafPaths(value.Field(field), depth+1) {
			paths = append(paths, append(fieldPath{field}, rest...))
		}
	}
	return paths
}

// An element is an entry of a map, or of a slice or array, where its key is its index.
type element struct {
	key, value reflect.Value
}

func elementsOf(collection reflect.Value) []element {
	var elements []element
	switch collection.Kind() {
	case reflect.Map:
		for entry := collection.MapRange(); entry.Next(); {
			elements = append(elements, element{entry.Key(), entry.Value()})
		}
	case reflect.Slice, reflect.Array:
		for i := 0; i < collection.Len(); i++ {
			elements = append(elements, element{reflect.ValueOf(i), collection.Index(i)})
		}
	}
	return elements
}

// integerIn returns 0 for what is not an integer.
func integerIn(value reflect.Value) int64 {
	switch {
	case value.CanInt():
		return value.Int()
	case value.CanUint():
		return int64(value.Uint())
	}
	return 0
}

func idIn(value reflect.Value) string {
	if value.Kind() == reflect.String {
		return value.String()
	}
	return strconv.FormatInt(integerIn(value), 10)
}

// A clockLayout says where a clock keeps its counters.
type clockLayout struct {
	collection fieldPath // from the clock to a map, slice or array
	counter    fieldPath // from an element to its counter
	id         fieldPath // from an element to its id, or nil if its key is the id
}

// read takes every clock for empty if the layout is nil.
func (layout *clockLayout) read(clock *mydynamo.VectorClock) counters {
	found := counters{}
	if layout == nil {
		return found
	}
	for _, element := range elementsOf(layout.collection.follow(reflect.ValueOf(clock))) {
		id := element.key
		if layout.id != nil {
			id = layout.id.follow(element.value)
		}
		if count := integerIn(layout.counter.follow(element.value)); count != 0 {
			found[idIn(id)] = count
		}
	}
	return found
}

func possibleLayouts(clock *mydynamo.VectorClock) []*clockLayout {
	var layouts []*clockLayout
	root := reflect.ValueOf(clock)
	for _, collection := range leafPaths(root, 0) {
		for _, element := range elementsOf(collection.follow(root)) {
			fields := leafPaths(element.value, 0)
			for _, counter := range fields {
				layouts = append(layouts, &clockLayout{collection, counter, nil})
				for _, id := range fields {
					layouts = append(layouts, &clockLayout{collection, counter, id})
				}
			}
		}
	}
	return layouts
}

// A sample is a clock whose counters are known.
type sample struct {
	clock    *mydynamo.VectorClock
	counters counters
}

// buildSamples returns a clock for each id alone, then ever larger ones whose counters all differ.
func buildSamples() []sample {
	var samples []sample
	for _, cumulative := range []bool{false, true} {
		for last := 0; last < sampleIDs; last++ {
			wanted := counters{strconv.Itoa(last): 1}
			for id := 0; cumulative && id <= last; id++ {
				wanted[strconv.Itoa(id)] = int64(11 + id)
			}
			if clock := tryToBuild(wanted); clock != nil {
				samples = append(samples, sample{clock, wanted})
			}
		}
	}
	return samples
}

// tryToBuild returns nil if the student's code panics or changes nothing, or gob cannot carry the clock.
func tryToBuild(wanted counters) *mydynamo.VectorClock {
	defer func() { _ = recover() }()
	clock := mydynamo.NewVectorClock()
	before := contents(reflect.ValueOf(&clock), 0)
	advance(&clock, wanted)
	if contents(reflect.ValueOf(&clock), 0) == before || gob.NewEncoder(io.Discard).Encode(&clock) != nil {
		return nil
	}
	return &clock
}

// contents writes out all that a value holds. Unlike fmt, it looks behind pointers.
func contents(value reflect.Value, depth int) string {
	if depth == maxDepth {
		return "..."
	}
	var parts []string
	switch value = dereference(value); value.Kind() {
	case reflect.Invalid:
		return "nil"
	case reflect.Struct:
		for i := 0; i < value.NumField(); i++ {
			parts = append(parts, value.Type().Field(i).Name+": "+contents(value.Field(i), depth+1))
		}
	case reflect.Map, reflect.Slice, reflect.Array:
		for _, element := range elementsOf(value) {
			parts = append(parts, contents(element.key, depth+1)+": "+contents(element.value, depth+1))
		}
		sort.Strings(parts)
	default:
		return fmt.Sprintf("%#v", value)
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

func (layout *clockLayout) fits(samples []sample) bool {
	for _, sample := range samples {
		if !reflect.DeepEqual(layout.read(sample.clock), sample.counters) {
			return false
		}
	}
	return true
}

// findClockLayout fails only where the bridge may be at fault. A clock that does not work at all is
// the student's fault, and is graded: its layout is nil, with no error.
func findClockLayout() (*clockLayout, error) {
	var samples []sample
	if !runFor(samplingTimeout, func() { samples = buildSamples() }) || len(samples) == 0 {
		return nil, nil
	}
	for _, layout := range possibleLayouts(samples[len(samples)-1].clock) {
		if layout.fits(samples) {
			return layout, nil
		}
	}
	clock := reflect.ValueOf(samples[0].clock).Elem()
	return nil, fmt.Errorf("cannot read the submission's VectorClock. It is %s, and for %s it holds %s. "+
		"The bridge can read %s, if each Increment adds one, for the ids 0 to %d",
		shapeOf(clock.Type()), samples[0].counters, contents(clock, 0), readableShapes, sampleIDs-1)
}

func shapeOf(clock reflect.Type) string {
	if clock.Kind() != reflect.Struct {
		return "a " + clock.Kind().String()
	}
	var fields []string
	for i := 0; i < clock.NumField(); i++ {
		fields = append(fields, clock.Field(i).Name+" "+clock.Field(i).Type.String())
	}
	return "struct { " + strings.Join(fields, "; ") + " }"
}
