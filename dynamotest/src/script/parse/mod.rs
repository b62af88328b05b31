//! Reading a script. Every mistake is reported with its line and its cure.

mod expectations;
mod ring;

use std::{collections::VecDeque, str::FromStr, time::Duration};

use bytes::Bytes;
use mydynamo::unstable::{decode, nearest, preview};

use super::{
    Action, Call, Context, Draft, Fate, Fault, Mishap, NodeFault, Script, Sender, Setup, Step,
    Sync, Wait, Way, large, quote,
    words::{RESERVED, Word, statements},
};

type Parsed<T> = Result<T, String>;

/// Each step, as an example that begins with its word.
const EXAMPLES: &[&str] = &[
    "cluster nodes=3 r=1 w=1",
    "put cart milk at 0",
    "delete cart at 0",
    "get cart at 0",
    "local cart at 0",
    "expect milk, eggs {0:2,1:1}",
    "gossip 0",
    "crash 1 for 2s",
    "recover 1",
    "wait 100ms",
    "partition 0 1 | 2",
    "cut 0 to 1",
    "heal",
    "lose request 0 to 1",
    "duplicate 0 to 1",
    "delay 0 to 1 by 50ms",
    "hold reply 1 to 0 with milk",
    "await reply 1 to 0",
    "deliver request 0 to 1",
    "drop request 0 to 1",
    "release",
    "freeze 1",
    "thaw 1",
    "restart 1",
    "kill 1",
    "reboot 1",
    "powercut 1",
    "breakdisk 1",
    "stop 1",
    "stall 1",
    "slowsync 1 by 120ms",
    "mend 1",
    "backup 1",
    "restore 1",
    "move 1",
    "copy 1",
    "misconfigure 1",
    "misjoin 1",
    "zone 1",
    "join 3",
    "leave 1",
    "remove 1 at 0",
    "grow 3",
    "owners cart at 0",
    "members at 0",
    "survey at 0",
    "load 40 at 0",
    "audit at 0",
    "rounds 3",
];
const MOST_NODES: usize = 100;
const LONGEST_TIME: Duration = Duration::from_secs(3600);

impl Script {
    /// Reads a file's bytes, in whatever Unicode encoding they are.
    pub fn from_bytes(bytes: &[u8]) -> Parsed<Script> {
        Script::from_lines(decode(bytes).lines(), 1)
    }

    /// `first` is the number of the first line.
    pub fn from_lines<'a>(lines: impl Iterator<Item = &'a str>, first: usize) -> Parsed<Script> {
        let mut draft = Draft::new(Setup::new(3, 1, 1));
        for (text, line) in lines.zip(first..) {
            // A grader's report marks the failing step, and its steps are meant to be pasted.
            let text = text.trim_start().strip_prefix('>').unwrap_or(text);
            let read = statements(text).and_then(|all| {
                all.into_iter().try_for_each(|words| read_statement(&mut draft, words, line))
            });
            read.map_err(|cause| format!("line {line}: {cause}"))?;
        }
        if draft.script.steps.is_empty() {
            return Err("there are no steps; begin with one such as `put cart milk at 0`".into());
        }
        if let Some(key) = &draft.script.setup.order
            && !(draft.script.setup.is_ring()
                && draft.script.calls().any(|call| call.action.key() == Some(key)))
        {
            return Err(format!(
                "order={} needs mode=ring, and a step with that key, in lower case",
                preview(key)
            ));
        }
        Ok(draft.script)
    }
}

impl FromStr for Script {
    type Err = String;

    fn from_str(text: &str) -> Parsed<Script> {
        Script::from_bytes(text.as_bytes())
    }
}

fn read_statement(draft: &mut Draft, words: Vec<Word>, line: usize) -> Parsed<()> {
    let mut reader = Reader { words: words.into(), draft };
    let client = reader.client();
    let word = reader.words.pop_front().ok_or("a client's name needs a step after it")?;
    let verb = word.keyword();
    let verb_of = |example: &&'static str| example.split(' ').next().unwrap_or_default();
    let Some(example) = EXAMPLES.iter().find(|example| verb_of(example) == verb) else {
        let nearest = nearest(&verb, EXAMPLES.iter().map(verb_of));
        return Err(format!(
            "unknown step `{}`; the nearest known one is {nearest}",
            preview(word.bytes)
        ));
    };
    let with_cure = |cause| format!("{cause}; write it like `{example}`");
    if verb == "cluster" {
        draft.script.setup = reader.setup().map_err(with_cure)?;
        return Ok(());
    }
    let step = reader.step(&verb, client, line).map_err(with_cure)?;
    if let Some(extra) = reader.words.pop_front() {
        return Err(with_cure(format!("`{}` does not belong here", preview(extra.bytes))));
    }
    draft.push(step);
    Ok(())
}

struct Reader<'a> {
    words: VecDeque<Word>,
    /// What has been read before.
    draft: &'a Draft,
}

impl Reader<'_> {
    fn setup(&mut self) -> Parsed<Setup> {
        if !self.draft.script.steps.is_empty() {
            return Err("`cluster` must come before all steps".into());
        }
        let mut setup = self.draft.script.setup.clone();
        while !self.words.is_empty() {
            let (key, mut value) =
                self.setting().ok_or("a setting needs a key, `=` and a value")?;
            // Commas separate words, so a list goes on up to the next setting.
            while ["zones", "weights"].contains(&&*key)
                && !self.words.is_empty()
                && !self.peek().contains('=')
            {
                value = format!("{value},{}", self.peek());
                self.words.pop_front();
            }
            let number =
                || value.parse().map_err(|_| format!("{} is no whole number", quote(&value)));
            match key.as_str() {
                "nodes" | "cluster_size" => setup.nodes = number()?,
                "r" | "r_value" => setup.r = number()?,
                "w" | "w_value" => setup.w = number()?,
                "n" => setup.set("n_value", value),
                "order" => setup.order = Some(value),
                "seed" => setup.seed = number()? as u64,
                "relays" if ["on", "off"].contains(&&*value) => setup.relays = value == "on",
                "relays" => return Err("relays is on or off".into()),
                "processes" if ["one", "each"].contains(&&*value) => {
                    setup.is_apart = value == "each"
                }
                "processes" => return Err("processes is one or each".into()),
                "sync" if value == "always" => setup.sync = Some(Sync::Always),
                "sync" => {
                    let time =
                        humantime::parse_duration(&value).ok().filter(|time| *time <= LONGEST_TIME);
                    setup.sync =
                        Some(Sync::After(time.ok_or("sync is always, or a time such as 50ms")?));
                }
                "host" | "data_dir" | "storage" | "tls_dir" => {
                    return Err(format!("a script cannot set {key}"));
                }
                _ => setup.keys.push((key, value)),
            }
        }
        if setup.nodes > MOST_NODES {
            return Err(format!("a script has at most {MOST_NODES} nodes"));
        }
        // The configuration's own line numbers mean nothing here.
        let without_line = |error: mydynamo::Error| match error.to_string().split_once(": ") {
            Some((line, cause)) if line.starts_with("line ") => cause.to_owned(),
            _ => error.to_string(),
        };
        setup.config().map_err(without_line)?;
        Ok(setup)
    }

    fn step(&mut self, verb: &str, client: Option<String>, line: usize) -> Parsed<Step> {
        if let Some(call) = self.call(verb)? {
            return self.options(Call { client, ..call }).map(Step::Call);
        }
        if client.is_some() {
            return Err(format!("`{verb}` takes no client"));
        }
        Ok(match verb {
            "expect" => {
                let expectation = self.expectation()?;
                let within = self.skip("within").then(|| self.duration()).transpose()?;
                Step::Expect { line, expectation, within }
            }
            "wait" if self.words.is_empty() => Step::Wait(Wait::Background),
            "wait"
                if self.skip("for")
                    && self.peek().ends_with(|c: char| !c.is_alphabetic() || c == 'e') =>
            {
                Step::Wait(Wait::Node(self.node()?))
            }
            "wait" => Step::Wait(Wait::Time(self.duration()?)),
            _ => Step::Fault(self.fault(verb)?),
        })
    }

    fn call(&mut self, verb: &str) -> Parsed<Option<Call>> {
        let context = Context::Remembered;
        let mut action = match verb {
            "put" => {
                Action::Write { key: self.key()?, value: Some(self.value("the value")?), context }
            }
            "delete" => Action::Write { key: self.key()?, value: None, context },
            "get" => Action::Get { key: self.key()? },
            "local" => Action::Local { key: self.key()? },
            "crash" => Action::Crash { seconds: None },
            "recover" => Action::Recover,
            "gossip" => Action::Gossip,
            "leave" => Action::Leave,
            "remove" => Action::Remove { node: self.node()? },
            "rounds" => return Ok(Some(Action::Ring(self.ring_call(verb)?).at(0))),
            "owners" | "members" | "survey" | "load" | "audit" => {
                Action::Ring(self.ring_call(verb)?)
            }
            _ => return Ok(None),
        };
        if !self.skip("at") && action.key().is_some() {
            return Err(
                "`at` and a node must come next, and a value with spaces needs quotes".into()
            );
        }
        let node = self.node()?;
        if let Action::Crash { seconds } = &mut action
            && self.skip("for")
        {
            let time = self.duration()?;
            if time.subsec_nanos() > 0 {
                return Err("a crash lasts whole seconds".into());
            }
            *seconds = Some(time.as_secs());
        }
        Ok(Some(action.at(node)))
    }

    fn options(&mut self, mut call: Call) -> Parsed<Call> {
        loop {
            if let Action::Write { key, value, context: context @ Context::Remembered } =
                &mut call.action
            {
                *context = if value.is_none() && self.skip("found") {
                    self.check_ring("`found`")?;
                    Context::Found
                } else {
                    self.context(key)?
                };
            }
            if self.skip("within") {
                call.within = Some(self.duration()?);
            } else if self.skip("routed") {
                call.sender = self.sender(&call, Sender::Routing)?;
            } else if let Some((name, value)) = self.setting() {
                if name == "id" {
                    call.sender = self.sender(&call, Sender::WithId(value))?;
                    continue;
                }
                let quorum = match (name.as_str(), &call.action) {
                    ("r", Action::Get { .. }) => &mut call.quorums.r,
                    ("pr", Action::Get { .. }) => &mut call.quorums.pr,
                    ("w", Action::Write { .. }) => &mut call.quorums.w,
                    ("pw", Action::Write { .. }) => &mut call.quorums.pw,
                    _ => {
                        return Err(
                            "only a get takes r= and pr=, and only a write w= and pw=".into()
                        );
                    }
                };
                *quorum = Some(value.parse().map_err(|error: mydynamo::Error| error.to_string())?);
            } else {
                call.background = self.skip("&");
                return Ok(call);
            }
        }
    }

    fn sender(&self, call: &Call, sender: Sender) -> Parsed<Sender> {
        self.check_ring("a write with `id=` or `routed`")?;
        let is_plain = |id: &str| !id.is_empty() && id.bytes().all(|b| b.is_ascii_alphanumeric());
        if !matches!(call.action, Action::Write { .. }) || call.sender != Sender::Plain {
            Err("only a write takes `id=` or `routed`, and only one of them".into())
        } else if matches!(&sender, Sender::WithId(id) if !is_plain(id)) {
            Err("an id is made of letters and digits".into())
        } else {
            Ok(sender)
        }
    }

    fn check_ring(&self, what: &str) -> Parsed<()> {
        let is_ring = self.draft.script.setup.is_ring();
        is_ring.then_some(()).ok_or(format!("{what} needs a ring; add mode=ring to `cluster`"))
    }

    fn check_disks(&self) -> Parsed<()> {
        let sync = self.draft.script.setup.sync;
        sync.map(drop).ok_or("this needs disks; add sync=always to `cluster`".into())
    }

    fn context(&mut self, key: &str) -> Parsed<Context> {
        if self.skip("blind") {
            return Ok(Context::Over(Vec::new()));
        } else if self.skip("context") {
            if self.skip("of") {
                return self.key().map(Context::OfKey);
            }
            return self
                .clock()?
                .map(Context::Given)
                .ok_or("a context is a clock such as {0:1}".into());
        } else if !self.skip("over") {
            return Ok(Context::Remembered);
        }
        let mut values = vec![self.value("the value to replace")?];
        while !self.words.is_empty()
            && !["&", "within", "routed"].contains(&&*self.peek())
            && !self.peek().contains('=')
        {
            values.push(self.value("the value to replace")?);
        }
        match values.iter().find(|value| !self.draft.puts(key, value)) {
            Some(value) => {
                Err(format!("no step before this one puts {} under this key", quote(value)))
            }
            None => Ok(Context::Over(values)),
        }
    }

    fn fault(&mut self, verb: &str) -> Parsed<Fault> {
        if verb == "join" || verb == "grow" {
            let fault = if verb == "join" { NodeFault::Join } else { NodeFault::Grow };
            let next = self.draft.node_count();
            self.skip("node");
            return match self.skip(&next.to_string()) {
                _ if !self.draft.script.setup.is_ring() => {
                    Err("only a ring can be joined; add mode=ring to `cluster`".into())
                }
                true if next < MOST_NODES => Ok(Fault::Node(fault, next)),
                _ => Err(format!("the next node is number {next}, of at most {MOST_NODES}")),
            };
        }
        if let Some((_, fault)) = NodeFault::WORDS.iter().find(|(word, _)| *word == verb) {
            if fault.needs_a_ring() && !self.draft.script.setup.is_ring() {
                return Err(format!("`{verb}` is for a ring; add mode=ring to `cluster`"));
            } else if fault.needs_a_disk() {
                self.check_disks()?;
            }
            return Ok(Fault::Node(*fault, self.node()?));
        }
        Ok(match verb {
            "heal" => Fault::Heal,
            "partition" => Fault::Partition(self.groups()?),
            "cut" => {
                let (from, to) = self.direction()?;
                Fault::Cut { from, to }
            }
            "lose" => {
                let Way { caller, callee, is_reply } = self.way()?;
                let mishap = if is_reply { Mishap::LoseReply } else { Mishap::LoseRequest };
                Fault::Next { from: caller, to: callee, mishap }
            }
            "duplicate" => {
                let (from, to) = self.direction()?;
                Fault::Next { from, to, mishap: Mishap::Duplicate }
            }
            "delay" => {
                let (from, to) = self.direction()?;
                self.skip("by");
                Fault::Next { from, to, mishap: Mishap::Delay(self.duration()?) }
            }
            "slowsync" => {
                self.check_disks()?;
                let node = self.node()?;
                self.skip("by");
                Fault::SlowSync { node, time: self.duration()? }
            }
            "hold" => Fault::Hold { way: self.way_if_any()?, with: self.values_to_hold()? },
            "release" => Fault::Release(self.way_if_any()?),
            "await" => self.held(Fate::Await)?,
            "deliver" => self.held(Fate::Deliver)?,
            _ => self.held(Fate::Drop)?,
        })
    }

    /// The sender and the receiver.
    fn direction(&mut self) -> Parsed<(usize, usize)> {
        self.skip("from");
        let from = self.node()?;
        let _ = self.skip("to") || self.skip("->");
        let to = self.node()?;
        if from == to { Err("the two nodes are the same".into()) } else { Ok((from, to)) }
    }

    fn way(&mut self) -> Parsed<Way> {
        let is_reply = self.skip("reply") || self.skip("replies");
        let _ = is_reply || self.skip("request") || self.skip("requests");
        let (from, to) = self.direction()?;
        let (caller, callee) = if is_reply { (to, from) } else { (from, to) };
        Ok(Way { caller, callee, is_reply })
    }

    fn way_if_any(&mut self) -> Parsed<Option<Way>> {
        if self.skip("all") || self.words.is_empty() || self.peek() == "with" {
            return Ok(None);
        }
        self.way().map(Some)
    }

    fn values_to_hold(&mut self) -> Parsed<Vec<Bytes>> {
        let mut values = Vec::new();
        let has_values = self.skip("with");
        while has_values && (values.is_empty() || !self.words.is_empty()) {
            values.push(self.value("the value")?);
        }
        Ok(values)
    }

    fn held(&mut self, fate: Fate) -> Parsed<Fault> {
        if !self.draft.has_held {
            return Err("no message can be waiting here; add `hold` before the call".into());
        }
        let way = self.way()?;
        if !self.skip("number") {
            return Ok(Fault::Held { fate, way, number: 1 });
        }
        match self.words.pop_front().and_then(|word| word.keyword().parse().ok()) {
            Some(number @ 1..) => Ok(Fault::Held { fate, way, number }),
            _ => Err("the held messages of a way are numbered from 1".into()),
        }
    }

    fn groups(&mut self) -> Parsed<Vec<Vec<usize>>> {
        let mut groups: Vec<Vec<usize>> = Vec::new();
        while groups.is_empty() || !self.words.is_empty() {
            let starts_a_group = groups.is_empty() || self.skip("|");
            let node = self.node()?;
            if groups.iter().flatten().any(|named| *named == node) {
                return Err(format!("node {node} is named twice"));
            }
            match groups.last_mut() {
                Some(group) if !starts_a_group => group.push(node),
                _ => groups.push(vec![node]),
            }
        }
        Ok(groups)
    }

    fn peek(&self) -> String {
        self.words.front().map(Word::keyword).unwrap_or_default()
    }

    fn skip(&mut self, keyword: &str) -> bool {
        self.peek() == keyword && self.words.pop_front().is_some()
    }

    /// `alice:`, with or without spaces around the colon.
    fn client(&mut self) -> Option<String> {
        let (name, rest) = self.around(':')?;
        if !rest.is_empty() {
            self.words.push_front(Word { bytes: rest.into(), is_quoted: false });
        }
        Some(name)
    }

    /// `key=value`, with or without spaces around the sign.
    fn setting(&mut self) -> Option<(String, String)> {
        let (key, value) = self.around('=')?;
        let next =
            || self.words.pop_front().map(|word| String::from_utf8_lossy(&word.bytes).into());
        Some((key, Some(value).filter(|value| !value.is_empty()).or_else(next)?))
    }

    /// Takes a name and the `sign` after it. Returns the name, and what clings to the sign.
    fn around(&mut self, sign: char) -> Option<(String, String)> {
        let second = self.words.get(1).map(Word::keyword).filter(|word| word.starts_with(sign));
        let text = self.peek() + second.as_deref().unwrap_or_default();
        let is_name = |name: &str| {
            !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c))
        };
        let (name, rest) = text.split_once(sign).filter(|(name, _)| is_name(name))?;
        self.words.drain(..if second.is_some() { 2 } else { 1 });
        Some((name.into(), rest.into()))
    }

    fn value(&mut self, what: &str) -> Parsed<Bytes> {
        let next = self.peek();
        if RESERVED.contains(&next.as_str()) || next.starts_with(['&', '|', '{']) {
            return Err(format!(
                "{what} is missing before `{}` (in quotes, that word is text)",
                preview(next)
            ));
        }
        let word = self.words.pop_front().ok_or(format!("{what} is missing"))?;
        let large = if word.is_quoted { None } else { large::expand(&word.bytes) };
        Ok(large.unwrap_or(word.bytes).into())
    }

    fn key(&mut self) -> Parsed<String> {
        String::from_utf8(self.value("the key")?.into()).map_err(|_| "a key must be UTF-8".into())
    }

    fn clock(&mut self) -> Parsed<Option<mydynamo::VectorClock>> {
        let word = self.words.pop_front_if(|word| word.keyword().starts_with('{'));
        let clock = word.map(|word| String::from_utf8_lossy(&word.bytes).parse());
        clock.transpose().map_err(|error: mydynamo::Error| error.to_string())
    }

    fn node(&mut self) -> Parsed<usize> {
        self.skip("node");
        let last = self.draft.node_count() - 1;
        let word = self.words.pop_front().ok_or("a node is missing")?;
        let node = String::from_utf8_lossy(&word.bytes).parse().ok().filter(|node| *node <= last);
        node.ok_or(format!(
            "there is no node `{}`: the cluster has nodes 0 to {last}",
            preview(word.bytes)
        ))
    }

    fn duration(&mut self) -> Parsed<Duration> {
        let mut text = self.words.pop_front().ok_or("a time is missing")?.keyword();
        if text.ends_with(|c: char| c.is_ascii_digit()) {
            let unit =
                self.words.pop_front_if(|word| word.keyword().starts_with(char::is_alphabetic));
            text += &unit.map(|word| word.keyword()).unwrap_or_default();
        }
        let time = humantime::parse_duration(&text).ok().filter(|time| *time <= LONGEST_TIME);
        time.ok_or(format!("`{}` is not a time of up to 1h with its unit", preview(text)))
    }
}
