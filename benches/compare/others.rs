//! Debian's Redis and etcd on loopback, each with the leanest client of its own protocol.

use std::{fmt::Display, process::Command};

use bytes::Bytes;
use dynamotest::{eventually, internal::Process};
use mydynamo::{
    Error, Result,
    unstable::{Ports, Worker},
};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

/// Three processes of another store.
pub struct Other {
    _processes: Vec<Process>,
    ports: Ports,
    _folder: TempDir,
}

impl Other {
    fn start(program: &str, arguments: impl Fn(u16, u16) -> String) -> Option<Other> {
        let (ports, folder) = (Ports::reserve(6).unwrap(), tempfile::tempdir().unwrap());
        let spawn = |node| {
            let mut command = Command::new(program);
            command
                .args(arguments(ports.first(), node).split_whitespace())
                .current_dir(folder.path());
            Process::spawn(command)
                .inspect_err(|error| println!("no {program} to compare with: {error}"))
                .ok()
        };
        Some(Other {
            _processes: (0..3).map(spawn).collect::<Option<_>>()?,
            ports,
            _folder: folder,
        })
    }

    async fn connect(&self, node: u16) -> Result<TcpStream> {
        let stream =
            TcpStream::connect(("127.0.0.1", self.ports.first() + node)).await.map_err(failed)?;
        stream.set_nodelay(true).map_err(failed).map(|()| stream)
    }
}

fn failed(cause: impl Display) -> Error {
    Error::Unreachable(cause.to_string())
}

/// One client's keys, which it writes in turn.
struct Keys {
    prefix: String,
    count: usize,
    turn: usize,
}

impl Keys {
    /// `keys` for all clients together.
    fn of_each(clients: usize, keys: usize) -> impl Iterator<Item = Keys> {
        let run: u16 = rand::random();
        let count = keys / clients;
        (0..clients).map(move |index| Keys { prefix: format!("{run}/{index}"), count, turn: 0 })
    }

    fn next(&mut self) -> String {
        self.turn += 1;
        format!("{}/{}", self.prefix, self.turn % self.count)
    }
}

pub struct RedisWorker(BufReader<TcpStream>, Keys);

/// A primary with two replicas, and no disk.
pub async fn redis(clients: usize, keys: usize) -> Option<(Other, Vec<RedisWorker>)> {
    let redis = Other::start("redis-server", |first, node| {
        let follows =
            if node == 0 { String::new() } else { format!("--replicaof 127.0.0.1 {first}") };
        format!(
            "--bind 127.0.0.1 --port {} --dbfilename {node}.rdb --repl-diskless-sync-delay 0 --save 999999 999999999 {follows}",
            first + node
        )
    })?;
    eventually("Redis listens", async || redis.connect(0).await.is_ok()).await;
    let mut workers = Vec::new();
    for keys in Keys::of_each(clients, keys) {
        workers.push(RedisWorker(BufReader::new(redis.connect(0).await.unwrap()), keys));
    }
    workers[0].set_and_wait(2).await.unwrap();
    Some((redis, workers))
}

impl RedisWorker {
    /// Both commands go in one write.
    async fn set_and_wait(&mut self, replicas: u8) -> Result<()> {
        let commands = format!("SET {} {:0100}\r\nWAIT {replicas} 0\r\n", self.1.next(), 7);
        self.0.write_all(commands.as_bytes()).await.map_err(failed)?;
        let mut replies = String::new();
        for _ in 0..2 {
            self.0.read_line(&mut replies).await.map_err(failed)?;
        }
        if replies.starts_with("+OK\r\n:") { Ok(()) } else { Err(failed(replies)) }
    }
}

impl Worker for RedisWorker {
    async fn request(&mut self) -> Result<()> {
        self.set_and_wait(1).await
    }
}

pub struct EtcdWorker(h2::client::SendRequest<Bytes>, Keys);

/// Three members that sync. The clients speak gRPC to the leader, over this many connections.
pub async fn etcd(
    clients: usize,
    connections: usize,
    keys: usize,
) -> Option<(Other, Vec<EtcdWorker>)> {
    let etcd = Other::start("etcd", |first, node| {
        let url = |offset: u16| format!("http://127.0.0.1:{}", first + offset);
        let (client, peer, all) =
            (url(node), url(3 + node), format!("n0={},n1={},n2={}", url(3), url(4), url(5)));
        format!(
            "--name n{node} --listen-client-urls {client} --advertise-client-urls {client} --listen-peer-urls {peer} \
             --initial-advertise-peer-urls {peer} --initial-cluster {all}"
        )
    })?;
    let mut leader = None;
    eventually("etcd has a leader", async || {
        for node in 0..3 {
            let url = format!("http://127.0.0.1:{}/metrics", etcd.ports.first() + node);
            let metrics = Command::new("curl").args(["-sm1", &url]).output().unwrap().stdout;
            leader = leader.or(String::from_utf8_lossy(&metrics)
                .contains("etcd_server_is_leader 1")
                .then_some(node));
        }
        leader.is_some()
    })
    .await;
    let mut senders = Vec::new();
    for _ in 0..connections {
        let socket = etcd.connect(leader?).await.unwrap();
        let (sender, connection) = h2::client::handshake(socket).await.unwrap();
        tokio::spawn(connection);
        senders.push(sender);
    }
    let workers = senders.into_iter().cycle().zip(Keys::of_each(clients, keys));
    let workers = workers.map(|(sender, keys)| EtcdWorker(sender, keys)).collect();
    Some((etcd, workers))
}

impl Worker for EtcdWorker {
    async fn request(&mut self) -> Result<()> {
        // A PutRequest in protobuf, with the key as field 1 and the value as field 2, in a gRPC frame.
        let key = self.1.next();
        let put = [&[0x0a, key.len() as u8], key.as_bytes(), &[0x12, 100], &[7; 100]].concat();
        let frame = [&[0, 0, 0, 0, put.len() as u8], &put[..]].concat();
        let request = hyper::Request::post("http://127.0.0.1/etcdserverpb.KV/Put")
            .header("content-type", "application/grpc");
        let mut sender = self.0.clone().ready().await.map_err(failed)?;
        let (reply, mut body) = sender
            .send_request(request.header("te", "trailers").body(()).unwrap(), false)
            .map_err(failed)?;
        body.send_data(frame.into(), true).map_err(failed)?;
        let mut reply = reply.await.map_err(failed)?.into_body();
        while let Some(data) = reply.data().await {
            reply.flow_control().release_capacity(data.map_err(failed)?.len()).map_err(failed)?;
        }
        let trailers = reply.trailers().await.map_err(failed)?.unwrap_or_default();
        if trailers.get("grpc-status").is_some_and(|status| status == "0") {
            Ok(())
        } else {
            Err(failed(format!("{trailers:?}")))
        }
    }
}
