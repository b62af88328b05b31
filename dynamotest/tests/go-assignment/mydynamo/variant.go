package mydynamo

import "strings"

// The tests rewrite this line, with names that commas divide. They are those of tests/faulty/quirks.rs.
const quirks = ""

func has(quirk string) bool {
	return strings.Contains(","+quirks+",", ","+quirk+",")
}
