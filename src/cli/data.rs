//! `dynamo put`, `get` and `delete`.

use std::{
    ffi::OsString,
    io::{self, IsTerminal, Read},
    process::ExitCode,
};

use super::{output, target::Target};
use crate::{
    Client, Error, GetReply, Quorum, Quorums, Result, VectorClock,
    client::interactive::warn_of_few_answers, http::json, limits, text,
};

#[derive(clap::Args)]
pub struct QuorumFlags {
    /// Answers that a read waits for: a number, one, quorum or all
    #[arg(short, long)]
    r: Option<Quorum>,
    /// Copies that a write waits for
    #[arg(short, long)]
    w: Option<Quorum>,
    /// Fail unless this many of a read's answers come from the key's owners
    #[arg(long)]
    pr: Option<Quorum>,
    /// Fail unless this many of a write's copies are on the key's owners
    #[arg(long)]
    pw: Option<Quorum>,
}

impl QuorumFlags {
    pub fn apply(&self, client: Client) -> Client {
        client.with_quorums(Quorums { r: self.r, w: self.w, pr: self.pr, pw: self.pw })
    }
}

#[derive(clap::Args)]
pub struct Put {
    #[command(flatten)]
    write: Delete,
    /// The value [default: standard input]
    #[arg(allow_negative_numbers = true)]
    value: Option<OsString>,
}

impl Put {
    pub async fn run(self) -> Result<()> {
        let value = self.value.map_or_else(read_input, |value| Ok(value.into_encoded_bytes()))?;
        limits::check_value(&value)?;
        self.write.write(Some(value)).await
    }
}

fn read_input() -> Result<Vec<u8>> {
    if io::stdin().is_terminal() {
        output::note("reading the value from standard input; end it with Ctrl-D");
    }
    let mut value = Vec::new();
    let read = io::stdin().take(limits::VALUE_BYTES as u64 + 1).read_to_end(&mut value);
    read.map(|_| value).map_err(|error| Error::Io(format!("cannot read standard input: {error}")))
}

#[derive(clap::Args)]
pub struct Delete {
    key: String,
    /// Write with this context, such as 0:2,1:1, and do not read first
    #[arg(long)]
    context: Option<VectorClock>,
    /// Write with the empty context, and do not read first
    #[arg(long, conflicts_with = "context")]
    blind: bool,
    #[command(flatten)]
    quorums: QuorumFlags,
    #[command(flatten)]
    target: Target,
}

impl Delete {
    pub async fn run(self) -> Result<()> {
        self.write(None).await
    }

    async fn write(self, value: Option<Vec<u8>>) -> Result<()> {
        let client = self.quorums.apply(self.target.client()?);
        let context = self.context.or(self.blind.then(VectorClock::new));
        let reply = client.write_and_warn(&self.key, context, value, &mut output::warn).await?;
        let (context, acks, required) = (&reply.context, reply.acks, reply.required);
        let summary = format_args!("ok {context:?}, copies: {acks} of {required}");
        self.target.output.show(json::put(&reply), summary);
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Get {
    key: String,
    /// Read this node's own store alone
    #[arg(long, conflicts_with_all = ["r", "w", "pr", "pw"])]
    local: bool,
    /// Write the value's bytes and nothing else, or fail if there is not exactly one value
    #[arg(long, conflicts_with = "json")]
    raw: bool,
    #[command(flatten)]
    quorums: QuorumFlags,
    #[command(flatten)]
    target: Target,
}

impl Get {
    pub async fn run(self) -> Result<ExitCode> {
        let client = self.quorums.apply(self.target.client()?);
        let reply =
            if self.local { client.local(&self.key).await? } else { client.get(&self.key).await? };
        warn_of_few_answers(&reply, &mut output::warn);
        match reply.entries.as_slice() {
            _ if self.target.output.json => output::line(json::get(&reply)),
            [] => output::note(format_args!("{}: not found", text::printable(&self.key))),
            [entry] if self.raw || !io::stdout().is_terminal() => output::bytes(&entry.value)?,
            [entry] => {
                let lines = entry.value.strip_suffix(b"\n").unwrap_or(&entry.value);
                lines.split(|byte| *byte == b'\n').map(text::printable).for_each(output::line);
                output::note(format_args!("context {:?}", reply.context));
            }
            siblings if self.raw => {
                let (key, count) = (text::printable(&self.key), siblings.len());
                return Err(Error::Invalid(format!(
                    "{key} has {count} siblings; get it without --raw to see them"
                )));
            }
            _ => self.show_siblings(&reply),
        }
        Ok(if reply.entries.is_empty() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
    }

    fn show_siblings(&self, reply: &GetReply) {
        if !io::stdout().is_terminal() {
            output::note(format_args!(
                "warning: the key has {} siblings, so the output is a list of them and not a value; --raw fails instead",
                reply.entries.len()
            ));
        }
        output::line(format_args!(
            "{} siblings, from puts that did not see each other:",
            reply.entries.len()
        ));
        for entry in &reply.entries {
            output::line(format_args!("  {:?}  {}", entry.context, text::printable(&entry.value)));
        }
        let context = text::shell_word(&reply.context.to_string());
        let key = text::shell_word(&self.key);
        let end_of_flags = if self.key.starts_with('-') { " --" } else { "" };
        output::line("To resolve them, put the value to keep with their combined context:");
        output::line(format_args!(
            "  dynamo put{} --context {context}{end_of_flags} {key} VALUE",
            self.target.flags()
        ));
    }
}
