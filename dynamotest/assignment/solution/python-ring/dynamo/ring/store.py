"""What one node stores, and the Merkle tree over it.

A branch of the tree is a prefix of hex digits. It stands for the keys whose positions begin with it,
and so has 16 children. Its hash is the XOR of those keys' hashes.
"""

import json
from collections.abc import Iterable
from typing import NamedTuple

from ..api import Entry
from .placement import position

# How keys travel between nodes: each with its entries as JSON.
Batch = dict[str, list[dict[str, str]]]

LEAF_DIGITS = 3


class Record(NamedTuple):
    """Never changed, only replaced. So one that was read under the lock stays valid without it."""

    key: str
    place: str
    entries: list[Entry]
    digest: int


def record_of(key: str, entries: list[Entry]) -> Record:
    # Two nodes may have got the same siblings in different orders.
    versions = sorted(json.dumps(entry.to_json()) for entry in entries)
    return Record(key, position(key), entries, int(position(json.dumps([key, versions])), 16))


def merged(entries: Iterable[Entry]) -> list[Entry]:
    kept: list[Entry] = []
    for new in entries:
        if not any(new == old or new.context.less_than(old.context) for old in kept):
            kept = [old for old in kept if not old.context.less_than(new.context)] + [new]
    return kept


def batch_of(records: Iterable[Record]) -> Batch:
    return {record.key: [entry.to_json() for entry in record.entries] for record in records}


def children(branches: list[str]) -> list[str]:
    return [branch + digit for branch in branches for digit in "0123456789abcdef"]


def below(branches: list[str], records: list[Record]) -> list[Record]:
    """The branches are all of one level, here and in `hashes`."""
    wanted, digits = set(branches), len(branches[0])
    return [record for record in records if record.place[:digits] in wanted]


def hashes(branches: list[str], records: list[Record]) -> list[int]:
    sums, digits = dict.fromkeys(branches, 0), len(branches[0])
    for record in below(branches, records):
        sums[record.place[:digits]] ^= record.digest
    return list(sums.values())
