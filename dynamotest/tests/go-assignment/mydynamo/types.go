// Package mydynamo is a submission of the original Go assignment, for testing the bridge.
// It is complete with one file from ../clocks.
package mydynamo

type Empty struct{}

type DynamoNode struct {
	Address, Port string
}

type Context struct {
	Clock VectorClock
}

type PutArgs struct {
	Key     string
	Context Context
	Value   []byte
}

type ObjectEntry struct {
	Context Context
	Value   []byte
}

type DynamoResult struct {
	EntryList []ObjectEntry
}

// A Delivery is one version on its way to a peer.
type Delivery struct {
	Key      string
	Entry    ObjectEntry
	IsGossip bool
}
