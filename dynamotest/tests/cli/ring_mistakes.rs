//! Mistakes of part three, each as an edit of the Python solution.

pub struct Mistake {
    pub name: &'static str,
    /// Each rule that it breaks, with words of the cause that a report must tell.
    pub causes: &'static [(&'static str, &'static str)],
    /// Each replaces a text that stands once in the solution.
    pub edits: &'static [(&'static str, &'static str)],
}

pub const MISTAKES: &[Mistake] = &[
    Mistake {
        name: "a hash that is seeded anew in each process",
        causes: &[("preference", "Two nodes give different preference lists")],
        edits: &[(
            "hashlib.sha256(text.encode()).hexdigest()[:16]",
            r#"f"{hash(text) % 2**64:016x}""#,
        )],
    },
    Mistake {
        name: "a list without its stand-ins",
        causes: &[("preference", "each node exactly once")],
        edits: &[("holders[:at])) for at", "holders[:at]))[:3] for at")],
    },
    Mistake {
        name: "one token for each node",
        causes: &[("even", "unevenly")],
        edits: &[("TOKENS_OF_A_NODE = 128", "TOKENS_OF_A_NODE = 1")],
    },
    Mistake {
        name: "hash % nodes",
        causes: &[("stable", "hash % nodes")],
        edits: &[(
            "return self.lists[bisect(self.positions, place) % len(self.lists)]",
            "nodes = sorted(self.lists[0]); at = int(place, 16) % len(nodes); return nodes[at:] + nodes[:at]",
        )],
    },
    Mistake {
        name: "a get that only an owner can answer",
        causes: &[("anywhere", "does not own the key")],
        edits: &[(
            "return _merged_answers(first)",
            "return _merged_answers(first) if self.id in self.owners(key)[: self.config.n_value] else []",
        )],
    },
    Mistake {
        name: "every key on every node",
        causes: &[("replicas", "do not own a key store it")],
        edits: &[(
            "batch = {key: [entry.to_json()]}",
            r#"batch = {key: [entry.to_json()]}; [_in_background(self._call, node, "take", (batch, node)) for node in self.owners(key)[self.config.n_value :]]"#,
        )],
    },
    Mistake {
        name: "a put that waits for all N",
        causes: &[("prompt", "A put waits")],
        edits: &[("islice(copies, self.config.w_value)", "copies")],
    },
    Mistake {
        name: "a get that waits for all N",
        causes: &[("prompt", "A get waits")],
        edits: &[("islice(answers, self.config.r_value)", "answers")],
    },
    Mistake {
        name: "a put that never fails",
        causes: &[("quorum", "fewer than W copies")],
        edits: &[(r#"raise Quorum("too few nodes took a copy")"#, "pass")],
    },
    Mistake {
        name: "a get that never fails",
        causes: &[("quorum", "fewer than R answers")],
        edits: &[(r#"raise Quorum(f"only {len(first)} nodes answered")"#, "pass")],
    },
    Mistake {
        name: "a put that is stamped by a node that lacks the key",
        causes: &[("versions", "is lost")],
        edits: &[
            ("is_owner = self.id in nodes[: self.config.n_value]", "is_owner = True"),
            ("self._store(key, [entry])", "pass"),
        ],
    },
    Mistake {
        name: "a peer that is given up too soon",
        causes: &[("quorum", "less than 2 s")],
        edits: &[("PEER_TIMEOUT = 2", "PEER_TIMEOUT = 0.7")],
    },
    Mistake {
        name: "one hint for each key",
        causes: &[("hints", "two owners")],
        edits: &[(
            "self.hints.setdefault(key, set()).add(owner)",
            "self.hints.setdefault(key, {owner})",
        )],
    },
    Mistake {
        name: "one sibling that wins",
        causes: &[("versions", "does not return both")],
        edits: &[(
            "    return kept\n",
            "    return sorted(kept, key=lambda entry: entry.value)[-1:]\n",
        )],
    },
    Mistake {
        name: "no stand-ins",
        causes: &[("standin", "finds no stand-in")],
        edits: &[("node = next(stand_ins, None)", "node = None")],
    },
    Mistake {
        name: "a hint that is never delivered",
        causes: &[("handoff", "does not deliver")],
        edits: &[(
            "if owner != self.id:",
            r#"if owner != self.id and not self.hints.setdefault(key, {"nobody"}):"#,
        )],
    },
    Mistake {
        name: "a stand-in that keeps its copy",
        causes: &[("handoff", "keeps its copy"), ("share", "no longer owns")],
        edits: &[("del self.records[record.key]", "pass")],
    },
    Mistake {
        name: "a stand-in that drops its copy before the acknowledgement",
        causes: &[("hints", "never came")],
        edits: &[(
            r#"self._call(node, "take", (batch_of(owed), node))"#,
            r#"with suppress(CallFailed): self._call(node, "take", (batch_of(owed), node))"#,
        )],
    },
    Mistake {
        name: "handoff on a timer",
        causes: &[("calm", "without a put, a get or a gossip")],
        edits: &[(
            "    def peer_routes(self)",
            "        def hand_off() -> None:
            while not time.sleep(1):
                for node in {owner for owners in list(self.hints.values()) for owner in owners}:
                    with suppress(CallFailed): self._hand_off(node)
        _in_background(hand_off)

    def peer_routes(self)",
        )],
    },
    Mistake {
        name: "no read repair",
        causes: &[("repair", "does not bring the value")],
        edits: &[("_in_background(lambda: self._read_repair(key, [*first, *answers]))", "pass")],
    },
    Mistake {
        name: "a read repair that forgets its own node",
        causes: &[("repair", "not the node that took it")],
        edits: &[("if is_behind and ", "if is_behind and node != self.id and ")],
    },
    Mistake {
        name: "no anti-entropy",
        causes: &[("refill", "restarted empty")],
        edits: &[("self._compare_trees(node)", "pass")],
    },
    Mistake {
        name: "a tree that ignores values",
        causes: &[("refill", "older version")],
        edits: &[("^= record.digest", "^= int(record.place, 16)")],
    },
    Mistake {
        name: "a gossip that sends every key's hash",
        causes: &[("merkle", "every key's hash")],
        edits: &[(
            r#""hashes", (self.id, branches))"#,
            r#""hashes", (self.id, branches, [own.digest for own in records]))"#,
        )],
    },
    Mistake {
        name: "a tree with only a root",
        causes: &[("merkle", "only a root")],
        edits: &[("LEAF_DIGITS = 3", "LEAF_DIGITS = 0")],
    },
    Mistake {
        name: "a node that is never found dead",
        causes: &[("detects", "not taken for dead")],
        edits: &[("PATIENCE = 4", "PATIENCE = 1000")],
    },
    Mistake {
        name: "a dead node that is never forgiven",
        causes: &[("forgives", "not alive again")],
        edits: &[(
            "if node != self.me and ",
            "if node != self.me and (node not in self.last_heard or self.is_alive(node)) and ",
        )],
    },
    Mistake {
        name: "a heartbeat that begins again at 0",
        causes: &[("forgives", "after a restart")],
        edits: &[("time.time_ns()", "0")],
    },
    Mistake {
        name: "calls that wait for a dead node",
        causes: &[("avoids", "taken for dead")],
        edits: &[("return self.ring.is_alive(node)\n", "return True\n")],
    },
    Mistake {
        name: "a gossip that tells only of its own node",
        causes: &[("joins", "does not know all nodes")],
        edits: &[("in self.beats.items()", "in self.beats.items() if node == self.me")],
    },
    Mistake {
        name: "a newcomer that takes everything",
        causes: &[("share", "does not own")],
        edits: &[(
            "both = {self.id, node}",
            "both = {self.id, node} if max(int(self.id), int(node)) < self.config.cluster_size else set()",
        )],
    },
];
