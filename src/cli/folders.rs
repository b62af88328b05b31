//! `dynamo restore` and `salvage`, which work on the folders of nodes that are stopped.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use super::{output, target};
use crate::{
    Config, Error, Peer, Result, address,
    base::store::Store,
    config::DiskSettings,
    course, ring,
    storage::{self, DiskStorage, Salvaged},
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
        let (here, elsewhere): (Vec<&Peer>, Vec<&Peer>) =
            nodes.iter().partition(|node| disk.folder_of(&node.id).exists());
        let mut copies = Copies::default();
        for node in here {
            match DiskStorage::open_copy(&config, disk, &node.id)? {
                Some(storage) => copies.0.push((node, Arc::new(storage))),
                None => output::line(format_args!(
                    "{} has that cluster_name already",
                    disk.folder_of(&node.id).display()
                )),
            }
        }
        copies.check(disk)?;
        for (node, storage) in &copies.0 {
            let was = text::printable(storage.owner().unwrap_or_default());
            // The label changes last, so a restore that is cut short can be run again.
            ring::forget_ring(&Store::open(storage.clone(), None).await?, config.nodes.len())
                .await?;
            storage.rename(&node.id, name)?;
            output::line(format_args!(
                "{} was node {was}, and is now node {} of {name}",
                disk.folder_of(&node.id).display(),
                node.id
            ));
        }
        if !elsewhere.is_empty() {
            let ids = elsewhere.iter().map(|node| node.id()).collect::<Vec<_>>().join(", ");
            output::note(format_args!(
                "warning: there is no folder here for the nodes {ids}; restore theirs on their hosts, or keys may be missing"
            ));
        }
        output::line("Start all nodes, and wait until `dynamo status` shows them as up.");
        Ok(())
    }
}

/// The folders to restore, each with the node that it is to be. They are closed when this is dropped.
#[derive(Default)]
struct Copies<'a>(Vec<(&'a Peer, Arc<DiskStorage>)>);

impl Copies<'_> {
    fn check(&self, disk: &DiskSettings) -> Result<()> {
        let mut seen = BTreeMap::new();
        for (node, storage) in &self.0 {
            if let Some(first) = seen.insert(storage.owner(), node.id()) {
                return Err(Error::Config(format!(
                    "the folders node-{first} and node-{} are backups of the same node, so another's keys would be missing",
                    node.id
                )));
            }
        }
        if seen.is_empty() {
            return Err(Error::Config(format!(
                "{} has no folder of another ring for these nodes; copy the backups there as node-0, node-1 and so on, and choose a new cluster_name",
                disk.data_dir.display()
            )));
        }
        Ok(())
    }
}

impl Drop for Copies<'_> {
    fn drop(&mut self) {
        self.0.iter().for_each(|(_, storage)| storage.close());
    }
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
        let notes = [&ring::IDENTITY_NOTES[..], &course::IDENTITY_NOTES].concat();
        let Salvaged { set_aside, records, loss } =
            storage::salvage(&config, disk_of(&config)?, &self.node, &notes).await?;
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
