//! `dynamo restore` and `salvage`, which work on the folders of nodes that are stopped.

use std::{path::PathBuf, sync::Arc};

use itertools::Itertools;

use super::{output, target};
use crate::{
    Config, Error, Peer, Result, address,
    config::DiskSettings,
    course, files,
    placement::provenance::Provenance,
    ring,
    storage::{self, DiskStorage, Salvaged},
    store::Store,
    text,
};

#[derive(clap::Args)]
pub struct Restore {
    /// The new ring's configuration [default: ./config.ini]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Only this node's folder [default: all that are in data_dir]
    #[arg(long, value_name = "I")]
    node: Option<usize>,
}

impl Restore {
    pub async fn run(self) -> Result<()> {
        let config = target::load_config(self.config.as_deref())?;
        let disk = disk_of(&config)?;
        let Some(name) = config.ring.as_ref().and_then(|ring| ring.cluster_name.as_ref()) else {
            return Err(Error::Config(
                "a restored ring needs a cluster_name of its own. In course mode, copied folders need nothing but other addresses".into(),
            ));
        };
        let nodes = match self.node {
            Some(index) => std::slice::from_ref(config.node(index)?),
            None => &config.nodes,
        };
        let (mut copies, mut elsewhere) = (Vec::new(), Vec::new());
        for node in nodes {
            let folder = disk.folder_of(&node.id);
            if !files::is_there(&folder).unwrap_or(true) {
                elsewhere.push(node.id());
            } else if let Some(storage) = DiskStorage::open_copy(&config, disk, &node.id)? {
                copies.push(Copy::of(node, storage, &config).await?);
            } else {
                output::line(format_args!("{} has that cluster_name already", folder.display()));
            }
        }
        check_together(&copies, disk)?;

        for Copy { node, storage, store, provenance } in &copies {
            // The label changes last, so a restore that is cut short can be run again.
            ring::forget_ring(store, provenance).await?;
            storage.0.rename(&node.id, name)?;
            output::line(format_args!(
                "{} was node {}, and is now node {} of {name}",
                disk.folder_of(&node.id).display(),
                text::printable(&provenance.node),
                node.id
            ));
        }
        let all: Vec<Provenance> = copies.iter().map(|copy| copy.provenance.clone()).collect();
        if !elsewhere.is_empty() {
            output::note(format_args!(
                "warning: there is no folder here for the nodes {}; restore theirs on their hosts, or keys may be missing",
                elsewhere.join(", ")
            ));
        }
        if copies.len() < config.nodes.len() {
            output::note(
                "warning: each other node needs another node's backup of the same ring. A node that finds otherwise refuses to start",
            );
        } else if let Some(warning) = Provenance::warning_of_missing(&all) {
            output::note(format_args!("warning: {warning}"));
        }
        output::line("Start all nodes, and run `dynamo status --wait`.");
        Ok(())
    }
}

/// A folder to restore, with the node that it is to be.
struct Copy<'a> {
    node: &'a Peer,
    store: Store,
    storage: ClosedWhenDropped,
    provenance: Provenance,
}

struct ClosedWhenDropped(Arc<DiskStorage>);

impl Drop for ClosedWhenDropped {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl<'a> Copy<'a> {
    async fn of(node: &'a Peer, storage: DiskStorage, config: &Config) -> Result<Copy<'a>> {
        let storage = ClosedWhenDropped(Arc::new(storage));
        let store = Store::open(storage.0.clone(), None).await?;
        let provenance = ring::provenance_of(&store, storage.0.owner(), config.nodes.len()).await?;
        Ok(Copy { node, store, storage, provenance })
    }
}

fn check_together(copies: &[Copy], disk: &DiskSettings) -> Result<()> {
    if copies.is_empty() {
        return Err(Error::Config(format!(
            "{} has no folder of another ring for these nodes; copy the backups there as node-0, node-1 and so on, and choose a new cluster_name",
            disk.data_dir.display()
        )));
    }
    copies.iter().tuple_combinations().try_for_each(|(one, other)| {
        let both = format!("the folders node-{} and node-{}", one.node.id, other.node.id);
        one.provenance.check_fits(&other.provenance, &both)
    })
}

#[derive(clap::Args)]
pub struct Salvage {
    /// The cluster's configuration [default: ./config.ini]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The node whose folder is damaged: its number, or the id with which it has joined
    #[arg(long, value_name = "ID")]
    node: String,
}

impl Salvage {
    pub async fn run(self) -> Result<()> {
        let config = target::load_config(self.config.as_deref())?;
        address::check_peer(&Peer::new(&self.node, config.nodes[0].address()))?;
        let kept = [&ring::IDENTITY_METADATA[..], &course::IDENTITY_METADATA].concat();
        let Salvaged { set_aside, records, loss } =
            storage::salvage(&config, disk_of(&config)?, &self.node, &kept).await?;
        output::line(format_args!(
            "saved {records} records; the old files are in {}",
            set_aside.display()
        ));
        if let Some(cause) = loss {
            output::note(format_args!("warning: not all could be read: {cause}"));
        }
        output::line(match config.ring {
            Some(_) => "Start the node. It fetches what it lacks from the others.",
            None => "Start the node, and gossip at each of the others to bring it what it lacks.",
        });
        Ok(())
    }
}

fn disk_of(config: &Config) -> Result<&DiskSettings> {
    config.disk.as_ref().ok_or_else(|| Error::Config("the configuration has no data_dir".into()))
}
