package mydynamo

import "testing"

// The grader must leave a submission's own tests alone.
func TestNothing(t *testing.T) {
	t.Fatal("the grader ran a test of the submission")
}
