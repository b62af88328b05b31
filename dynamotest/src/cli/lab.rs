//! `dynamotest lab`.

use std::{ffi::OsString, net::Ipv4Addr};

use tokio::net::TcpListener;

use super::{
    assignment::AssignmentFile,
    grading::recipe,
    terminal::{Outcome, Trouble, print},
};
use crate::{
    grading::{class::Recipe, grade::Submission},
    lab::{Lab, serve},
    play::Protocol,
    script::Script,
};

#[derive(clap::Args)]
pub struct RunLab {
    #[command(flatten)]
    file: AssignmentFile,
    /// The page's port, on 127.0.0.1 [default: a free one]
    #[arg(long)]
    port: Option<u16>,
    /// What the submission speaks [default: the lab finds out]
    #[arg(long, value_enum)]
    protocol: Option<Protocol>,
    /// Open these steps from a report, or the file that holds them
    #[arg(long, value_name = "STEPS", value_parser = super::grade::steps)]
    replay: Option<Script>,
    /// Accepted as `grade` takes it. The lab always has relays, so it changes nothing
    #[arg(long)]
    network: bool,
    /// Starts the submission's cluster, as for `grade` [default: the assignment's, or else our own node]
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl RunLab {
    pub async fn run(self) -> Outcome {
        let assignment = self.file.load()?;
        let Recipe { command, build } = recipe(&assignment, &self.command);
        let submission =
            if command.is_empty() { Submission::ours()? } else { Submission::new(command) };
        let submission = Submission { protocol: self.protocol, build, ..submission };
        let lab = Lab::new(submission, assignment.staleness_rules(), self.replay)
            .map_err(Trouble::Usage)?;

        let port = self.port.unwrap_or(0);
        let cannot_listen =
            |error| format!("cannot listen on port {port}: {error}; try another --port");
        let listener =
            TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        print(format_args!("The lab is at http://{address}/ until you press Ctrl-C."));
        match serve(listener, lab).await {}
    }
}
