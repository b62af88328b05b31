//! `dynamo dump`.
//!
//! A write may be on a single node, so a dump asks every member for its next records, and merges them
//! as a get would. It must not miss a record that moves meanwhile:
//!
//! | a record moves | so the dump |
//! |---|---|
//! | from a stand-in or a former owner to the owners | reads each page twice. If the first reading came too late for the giver, the second finds the record on the owners |
//! | after a change of members, or is lost in a restart | fails |

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use futures::{StreamExt, TryStreamExt, stream};
use serde_json::json;

use super::{
    STANDARD_STREAM,
    file::{Entry, Writer},
    progress_bar,
};
use crate::{
    Client, Error, Result, Status,
    base::backup::RecordPage,
    causality::Versions,
    cli::{output, survey::Survey, target::Target},
    files,
};

/// Each brings a page of about 1 MiB.
const NODES_AT_ONCE: usize = 16;

#[derive(clap::Args)]
pub struct Dump {
    /// Where the lines of JSON go. `-` is standard output
    file: PathBuf,
    #[command(flatten)]
    target: Target,
}

impl Dump {
    pub async fn run(self) -> Result<()> {
        let source = Source::of(&self.target).await?;
        if self.file == Path::new(STANDARD_STREAM) {
            let keys = source.write_to(io::stdout().lock()).await?;
            output::note(format_args!("dumped {keys} keys"));
            return Ok(());
        }
        let keys = write_file(&self.file, &source).await?;
        let summary = format_args!("dumped {keys} keys to {}", self.file.display());
        self.target.output.show(json!({ "keys": keys }), summary);
        Ok(())
    }
}

/// An older dump at that path stays until the new one is whole and synced.
async fn write_file(path: &Path, source: &Source) -> Result<u64> {
    let unwritable = |error| Error::Io(format!("cannot write {}: {error}", path.display()));
    // A pipe or a device must not be replaced.
    if fs::metadata(path).is_ok_and(|about| !about.is_file()) {
        return source.write_to(File::create(path).map_err(unwritable)?).await;
    }
    let path = fs::canonicalize(path).unwrap_or(path.into());
    let partial = path.with_added_extension(format!("{}.partial", std::process::id()));
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.write(true).create_new(true).open(&partial).map_err(unwritable)?;
    let written = source.write_to(&file).await.and_then(|keys| {
        let renamed = file.sync_all().and_then(|()| fs::rename(&partial, &path));
        renamed.and_then(|()| files::sync_parent(&path)).map(|()| keys).map_err(unwritable)
    });
    written.inspect_err(|_| drop(fs::remove_file(&partial)))
}

/// The cluster that is dumped.
struct Source {
    members: Vec<Member>,
    /// How often each page is read.
    readings: usize,
    /// Only for the progress bar.
    expected_keys: u64,
}

struct Member {
    client: Client,
    /// As it was when the dump began.
    incarnation: u64,
}

impl Source {
    async fn of(target: &Target) -> Result<Source> {
        let mut members = Vec::new();
        for client in Survey::of_whole_cluster(target).await?.clients {
            let incarnation = page_of(&client, "").await?.incarnation;
            members.push(Member { client, incarnation });
        }
        // Only now, so that any later change shows in an incarnation.
        let mut statuses = Vec::new();
        for Member { client, .. } in &members {
            statuses.push(client.status().await.map_err(|error| unreadable(client, error))?);
        }
        let is_read = |id: &String| statuses.iter().any(|status| status.id == *id);
        let rings = || statuses.iter().filter_map(|status| status.ring.as_ref());
        if !rings().flat_map(|ring| &ring.members).all(|member| is_read(&member.id)) {
            return Err(Error::Unreachable(
                "the nodes know of different members; run `dynamo status --wait`, and dump again"
                    .into(),
            ));
        }
        let is_moving = rings().any(|ring| ring.keys_to_hand_over > 0);
        let expected_keys = expected_keys(&statuses);
        Ok(Source { members, readings: if is_moving { 2 } else { 1 }, expected_keys })
    }

    /// Returns the number of keys.
    async fn write_to(&self, output: impl Write) -> Result<u64> {
        let unwritable = |error| Error::Io(format!("cannot write the dump: {error}"));
        let mut file = Writer::begin(BufWriter::new(output)).map_err(unwritable)?;
        let bar = progress_bar(Some(self.expected_keys));
        let mut next = Some(String::new());
        while let Some(after) = next {
            let Merged { records, last_key } = self.records_after(&after).await?;
            for (key, versions) in records {
                let values: Vec<_> = versions.shown().map(|(value, _)| value.clone()).collect();
                if !values.is_empty() {
                    file.write(Entry { key, values }).map_err(unwritable)?;
                    bar.inc(1);
                }
            }
            next = last_key;
        }
        file.end().map_err(unwritable)
    }

    async fn records_after(&self, after: &str) -> Result<Merged> {
        let mut merged = Merged::default();
        for _ in 0..self.readings {
            let pages = stream::iter(&self.members).map(|member| member.page(after));
            let mut pages = pages.buffer_unordered(NODES_AT_ONCE);
            while let Some(page) = pages.try_next().await? {
                merged.add(page);
            }
        }
        Ok(merged)
    }
}

fn expected_keys(statuses: &[Status]) -> u64 {
    let copies = statuses.iter().map(|status| status.keys);
    match statuses.iter().find_map(|status| status.ring.as_ref()) {
        Some(ring) => copies.sum::<u64>() / ring.n_value.max(1),
        None => copies.max().unwrap_or(0),
    }
}

impl Member {
    async fn page(&self, after: &str) -> Result<RecordPage> {
        let page = page_of(&self.client, after).await?;
        if page.incarnation != self.incarnation {
            let cause = "it has restarted, or the ring's members have changed; dump again";
            return Err(unreadable(&self.client, cause));
        }
        Ok(page)
    }
}

async fn page_of(client: &Client, after: &str) -> Result<RecordPage> {
    client.records(after).await.map_err(|error| match error {
        Error::Invalid(_) => unreadable(client, "it runs an older release; upgrade it"),
        error => unreadable(client, error),
    })
}

fn unreadable(client: &Client, cause: impl std::fmt::Display) -> Error {
    Error::Unreachable(format!(
        "there is no dump, since {} may have the only copy of a write, and cannot be read: {cause}",
        client.address()
    ))
}

/// The members' pages together, as far as all of them reach.
#[derive(Default)]
struct Merged {
    records: BTreeMap<String, Versions>,
    /// `None` if all reach to the end.
    last_key: Option<String>,
}

impl Merged {
    fn add(&mut self, page: RecordPage) {
        let reach = page.records.last().filter(|_| !page.is_last).map(|(key, _)| key.clone());
        self.last_key = self.last_key.take().into_iter().chain(reach).min();
        for (key, versions) in page.records {
            self.records.entry(key).or_default().merge(&versions);
        }
        if let Some(last) = &self.last_key {
            self.records.retain(|key, _| key <= last);
        }
    }
}
