//! `dynamo load`.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, BufRead, BufReader},
    path::{Path, PathBuf},
    time::Duration,
};

use futures::{StreamExt, TryStreamExt, stream};
use indicatif::ProgressBar;
use itertools::Itertools;
use serde::Serialize;

use super::{
    STANDARD_STREAM,
    file::{Entry, Reader},
    progress_bar,
};
use crate::{
    Client, Error, Result,
    base::backup::{Import, Imported},
    cli::{output, survey::Survey, target::Target},
    limits,
};

const CALLS_AT_ONCE: usize = 6;
/// A call ends with the value that passes this.
const BYTES_PER_CALL: usize = limits::MIB / 2;
/// Sending a call again does no harm, so a load outlasts a node's restart or a busy moment.
const TRIES: u32 = 6;
const FIRST_PAUSE: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Load {
    /// Lines of JSON, as `dynamo dump` writes them. `-` is standard input
    file: PathBuf,
    #[command(flatten)]
    target: Target,
}

/// All but `keys` count values.
#[derive(Default, Serialize)]
struct Summary {
    keys: u64,
    added: u64,
    added_beside_others: u64,
    already_there: u64,
    replaced_since: u64,
}

impl Load {
    pub async fn run(self) -> Result<()> {
        // A file that can be read twice is checked first, so that a bad one loads nothing.
        let is_plain_file = fs::metadata(&self.file).is_ok_and(|about| about.is_file());
        let keys = match is_plain_file && !self.is_standard_input() {
            true => Some(self.open()?.process_results(|entries| entries.count() as u64)?),
            false => None,
        };
        let (reader, sink) = (self.open()?, Sink::of(&self.target).await?);
        let summary = sink.take_all(reader, progress_bar(keys)).await.inspect_err(|_| {
            output::note("The load has stopped. It is safe to run it again: nothing is doubled.");
        })?;
        sink.spread().await?;

        let Summary { keys, added, already_there, .. } = summary;
        let text = format_args!(
            "loaded {keys} keys: {added} values are new, and {already_there} were there"
        );
        self.target.output.show(&summary, text);
        if summary.added_beside_others > 0 {
            output::note(format_args!(
                "warning: {} values are now siblings of others that their keys had",
                summary.added_beside_others
            ));
        }
        if summary.replaced_since > 0 {
            output::note(format_args!(
                "warning: {} values are left out, since they were loaded before, and then replaced or deleted; to bring them back, give the file a first line with a new id",
                summary.replaced_since
            ));
        }
        Ok(())
    }

    fn is_standard_input(&self) -> bool {
        self.file == Path::new(STANDARD_STREAM)
    }

    fn open(&self) -> Result<Reader<Box<dyn BufRead>>> {
        if self.is_standard_input() {
            return Reader::open(Box::new(io::stdin().lock()), "the input".into());
        }
        let name = self.file.display().to_string();
        let file = File::open(&self.file)
            .map_err(|error| Error::Io(format!("cannot read {name}: {error}")))?;
        Reader::open(Box::new(BufReader::new(file)), name)
    }
}

/// The nodes that take the values.
struct Sink {
    clients: Vec<Client>,
    is_ring: bool,
}

impl Sink {
    /// The members of a ring take turns. In course mode one node takes all, and then gossips.
    async fn of(target: &Target) -> Result<Sink> {
        let Survey { clients, statuses, ring } = Survey::of_whole_cluster(target).await?;
        let (mut serving, mut down): (Vec<Client>, Vec<(Client, Error)>) = clients
            .into_iter()
            .zip(statuses)
            .map(|(client, status)| match status {
                Ok(status) if !status.crashed => Ok(client),
                other => Err((client, other.err().unwrap_or(Error::Crashed))),
            })
            .partition_result();
        if serving.is_empty() {
            return Err(down.swap_remove(0).1);
        } else if ring.is_some() {
            return Ok(Sink { clients: serving, is_ring: true });
        } else if let Some((client, error)) = down.first() {
            return Err(Error::Unreachable(format!(
                "nothing is loaded, since {} may have values that would be doubled, and cannot be read: {error}",
                client.address()
            )));
        }
        serving.truncate(1);
        Ok(Sink { clients: serving, is_ring: false })
    }

    async fn take_all(&self, reader: Reader<impl BufRead>, bar: ProgressBar) -> Result<Summary> {
        let file = reader.id().to_owned();
        let imports = reader.inspect(|_| bar.inc(1)).map_ok(imports_of).flatten_ok();
        let calls = stream::iter(imports.batching(next_call).enumerate());
        let send =
            async |(turn, imports): (usize, Result<_>)| self.send(turn, &file, imports?).await;
        let mut replies = calls.map(send).buffered(CALLS_AT_ONCE);
        let mut summary = Summary::default();
        while let Some(outcomes) = replies.try_next().await? {
            outcomes.into_iter().for_each(|outcome| summary.count(outcome));
        }
        Ok(Summary { keys: bar.position(), ..summary })
    }

    async fn send(&self, turn: usize, file: &str, imports: Vec<Import>) -> Result<Vec<Imported>> {
        let mut tries = 0;
        loop {
            let client = &self.clients[(turn + tries as usize) % self.clients.len()];
            tries += 1;
            match client.import(file, imports.clone()).await {
                Err(Error::Invalid(_)) => {
                    let address = client.address();
                    return Err(Error::Invalid(format!(
                        "{address} runs an older release; upgrade it"
                    )));
                }
                Err(error) if tries < TRIES && may_pass(&error) => {
                    tokio::time::sleep(FIRST_PAUSE * 2u32.pow(tries - 1)).await;
                }
                outcome => return outcome,
            }
        }
    }

    async fn spread(&self) -> Result<()> {
        if self.is_ring {
            return Ok(());
        }
        let client = &self.clients[0];
        for peer in client.gossip().await?.peers.iter().filter(|peer| peer.pending > 0) {
            output::note(crate::text::printable(format!(
                "warning: node {} lacks the new values; once it is up, gossip at {}",
                peer.node,
                client.address()
            )));
        }
        Ok(())
    }
}

fn may_pass(error: &Error) -> bool {
    use Error::{Crashed, Overloaded, Quorum, Timeout, Unreachable};
    matches!(error, Crashed | Overloaded | Quorum { .. } | Timeout(_) | Unreachable(_))
}

fn imports_of(Entry { key, values }: Entry) -> Vec<Import> {
    let mut seen = HashMap::new();
    let import = |value: bytes::Bytes| {
        let twins_before = *seen.entry(value.clone()).and_modify(|count| *count += 1).or_insert(0);
        Import { key: key.clone(), value, twins_before }
    };
    values.into_iter().map(import).collect()
}

fn next_call(imports: &mut impl Iterator<Item = Result<Import>>) -> Option<Result<Vec<Import>>> {
    let (mut call, mut bytes) = (Vec::new(), 0);
    while call.len() < limits::IMPORTS_PER_CALL && bytes < BYTES_PER_CALL {
        match imports.next() {
            Some(Ok(import)) => {
                bytes += import.key.len() + import.value.len();
                call.push(import);
            }
            Some(Err(error)) => return Some(Err(error)),
            None => break,
        }
    }
    (!call.is_empty()).then_some(Ok(call))
}

impl Summary {
    fn count(&mut self, outcome: Imported) {
        match outcome {
            Imported::Added => self.added += 1,
            Imported::AddedBesideOthers => {
                self.added += 1;
                self.added_beside_others += 1;
            }
            Imported::AlreadyThere => self.already_there += 1,
            Imported::ReplacedSince => self.replaced_since += 1,
        }
    }
}
