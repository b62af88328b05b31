package mydynamo

// .ci/go-assignment rewrites this line. "plain" has none of the habits below.
const variant = "plain"

// The original handout leaves these open, so they must cost nothing.
const (
	putAlwaysSaysFalse = variant == "contrary"
	missingKeyIsError  = variant == "contrary"
	crashReturnsAtEnd  = variant == "contrary"
	stalePutIsError    = variant == "contrary" || variant == "lenient"
	lenientStaleness   = variant == "lenient"
)

// These are mistakes.
const (
	missingKeyPanics  = variant == "missing-key-panics"
	countsCrashedNode = variant == "crashed-not-skipped"
	storesStalePut    = variant == "stale-put-stored"
)
