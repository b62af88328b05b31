//! Real files of both engines, torn and damaged.

mod losses;
mod random;
mod records;

use std::{
    fs,
    path::{Path, PathBuf},
};

use dynamotest::internal::Process;
use mydynamo::{Client, Error, unstable::Ports};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{client, clock, shell::Shell};

const PAGE: usize = 4096;

struct Site {
    shell: Shell,
    ports: Ports,
}

impl Site {
    fn new(engine: &str, nodes: usize, more: &str) -> Site {
        let ports = Ports::reserve(nodes).unwrap();
        let ini = format!(
            "starting_port={}\ncluster_size={nodes}\nr=1\nw={nodes}\nstorage={engine}\ndata_dir=data\n{more}",
            ports.first()
        );
        Site { shell: Shell::with(&ini), ports }
    }

    fn node(&self) -> Client {
        client(self.ports.first())
    }

    async fn start(&self) -> Result<Process, String> {
        self.shell.try_to_start("exec dynamo serve --node 0").await
    }

    fn folder(&self) -> PathBuf {
        self.shell.path("data/node-0")
    }

    async fn put(&self, keys: std::ops::Range<usize>, bytes: usize) {
        let node = self.node();
        for key in keys {
            node.put(&key.to_string(), &clock(""), value(key, bytes)).await.unwrap();
        }
    }

    /// What node 0 itself holds: how many of the keys are missing, and how many give an error.
    async fn losses(&self, keys: usize, bytes: usize) -> (usize, usize) {
        let (node, mut missing, mut failing) = (self.node(), 0, 0);
        for key in 0..keys {
            match node.local(&key.to_string()).await {
                Ok(read) if read.entries.is_empty() => missing += 1,
                Ok(read) => assert!(
                    read.entries.iter().all(|e| e.value == value(key, bytes)),
                    "{key} is wrong"
                ),
                Err(Error::Io(_)) => failing += 1,
                Err(error) => panic!("{error}"),
            }
        }
        (missing, failing)
    }
}

/// It does not compress, so it can be found in a file.
fn value(key: usize, bytes: usize) -> Vec<u8> {
    let mut value = vec![0; bytes];
    Xoshiro256PlusPlus::seed_from_u64(key as u64).fill(&mut value[..]);
    value
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()).collect();
    paths.sort();
    paths
        .into_iter()
        .flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] })
        .collect()
}

/// Without the zeros that an engine has reserved at its end.
fn written_part(file: &Path) -> Vec<u8> {
    let mut bytes = fs::read(file).unwrap();
    while bytes.ends_with(&[0; PAGE]) {
        bytes.truncate(bytes.len() - PAGE);
    }
    bytes
}

fn overwrite(file: &Path, at: usize, bytes: &[u8]) {
    use std::os::unix::fs::FileExt;
    fs::File::options().write(true).open(file).unwrap().write_all_at(bytes, at as u64).unwrap();
}

/// Zeros `length` bytes of a key's value, wherever the files have it.
fn damage_value(folder: &Path, key: usize, length: usize) {
    let (sample, mut is_found) = (value(key, 64), false);
    for file in files_in(folder) {
        let bytes = written_part(&file);
        for at in (0..bytes.len())
            .filter(|at| bytes[*at] == sample[0] && bytes[*at..].starts_with(&sample))
        {
            overwrite(&file, at + 8, &vec![0; length]);
            is_found = true;
        }
    }
    assert!(is_found);
}

/// Every use of the path now fails, even for root, whom permissions would not stop.
fn make_unreadable(path: &Path) {
    remove(path);
    std::os::unix::fs::symlink(path, path).unwrap();
}

fn remove(path: &Path) {
    if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }.unwrap();
}

fn cut(file: &Path, length: usize) {
    fs::File::options().write(true).open(file).unwrap().set_len(length as u64).unwrap();
}
