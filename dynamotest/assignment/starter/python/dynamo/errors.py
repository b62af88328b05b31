"""The ways in which a call fails. You need not change this file."""


class CallFailed(Exception):
    """Any failure of a call. `status` is how it travels over HTTP."""

    status = 500


class Stale(CallFailed):
    """The put's context is older than a version that the node holds."""

    status = 409


class Crashed(CallFailed):
    """A crashed node's answer to every call."""

    status = 503


class Quorum(CallFailed):
    """In part three: too few nodes have answered."""

    status = 504


class Unreachable(CallFailed):
    """The peer was silent for too long, or the connection broke. It may still have acted."""


class BadRequest(CallFailed):
    status = 400


class NoSuchRoute(CallFailed):
    status = 404


def raise_for_status(status: int, body: bytes) -> None:
    """Turns an error reply back into its exception."""
    if status != 200:
        kind = {known.status: known for known in (Stale, Crashed, Quorum)}.get(status, CallFailed)
        raise kind(f"HTTP {status}: {body.decode(errors='replace')}")
