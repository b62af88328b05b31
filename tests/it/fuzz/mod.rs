//! Each parser of ours, followed by the code that trusts what it has read.

mod mutate;

use std::{sync::Arc, time::Duration};

use bytes::BytesMut;
use futures::future::BoxFuture;
use mydynamo::{
    Config, Error, Peer, Result, VectorClock,
    unstable::{
        self, Actors, Branch, ClientCodec, Dynamo, DynamoRequest, Environment, Incoming,
        Membership, MemoryStorage, Node, PeerRequest, PeerResponse, Record, Request, RingHeader,
        Role, Roster, ServerCodec, Service, StoreId, TokioHost, Transport, Versioning, Write,
        decode_message, encode_message, hash_message,
    },
};
use tarpc::{ClientMessage, context, server::Serve};
use tokio_util::codec::{Decoder, Encoder};

use mutate::fuzz;

const RING: &str = "[mydynamo]\nmode=ring\nnodes=a:1, [::1]:2\nR=1\nw: '1' ; one\npartitions=4\nweights=1,2\ncluster_name=\"c\"\n";

#[test]
fn configurations() {
    let course = "starting_port=8080\nr_value=1\nw_value=1\ncluster_size=5\ndata_dir=a\\b\nsync=50ms\nrequest_timeout=1m 3s";
    fuzz(&[RING.as_bytes(), course.as_bytes()], |bytes| {
        let config = unstable::decode(bytes).parse::<Config>();
        config.is_ok_and(|config| {
            assert_eq!(
                config.to_string().parse::<Config>().map(|again| again.nodes().to_vec()),
                Ok(config.nodes().to_vec())
            );
            true
        })
    });
}

/// Stamps a write under each rule.
fn write_over(record: &Record, context: &VectorClock) -> Record {
    let (actors, mut last) = (Arc::new(Actors::new("0", 1, 2)), record.clone());
    for rule in [Versioning::Vector, Versioning::VectorLenient, Versioning::Dotted] {
        last = record.clone();
        let write = Write { context: context.clone(), value: Some("v".into()) };
        if rule.stamper(&"0".into(), &actors).stamp("k", &mut last, write, &["1".into()]).is_err() {
            assert_eq!(last, *record);
        }
    }
    last
}

fn sample_record() -> Record {
    write_over(&write_over(&Record::default(), &"1:2".parse().unwrap()), &VectorClock::new())
}

#[test]
fn contexts() {
    let record = sample_record();
    fuzz(&[b"0:2,1:1", b"{ a%2Cb:c : 7 , 0.1~2:9 }"], |bytes| {
        String::from_utf8_lossy(bytes).parse::<VectorClock>().is_ok_and(|clock| {
            write_over(&record, &clock);
            assert_eq!(clock.to_string().parse(), Ok(clock));
            true
        })
    });
}

/// Past the checksum, which would stop nearly every input.
#[test]
fn stored_records() {
    let mut sample = Vec::new();
    encode_message(&mut sample, &sample_record()).unwrap();
    fuzz(&[&sample], |bytes| {
        decode_message::<Record>(bytes).is_ok_and(|mut record| {
            write_over(&record, &record.versions().context());
            record.merge(&sample_record().versions(), &[]);
            record.owe(&"2".into());
            true
        })
    });
}

/// No input makes the node open a socket.
struct Unplugged;

impl Transport for Unplugged {
    fn call(
        &self,
        _: &Peer,
        _: PeerRequest,
        _: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        Box::pin(async { Err(Error::Unreachable("unplugged".into())) })
    }
}

#[test]
#[ignore = "slow"]
fn the_first_bytes_of_a_connection() {
    let config: Config = RING.parse().unwrap();
    let (cluster, mut roster) =
        (Some(hash_message(&"c")), Roster::of_founders(config.nodes(), &[1, 2]));
    roster.join(Peer::new("2", "b:3"), 1);
    let ring = Some(RingHeader { cluster, n_value: 2, partitions: 4, view: 0 });
    let from_peer = |request| PeerRequest {
        from: "1".into(),
        from_store: StoreId { incarnation: 1, continues: None },
        to: "0".into(),
        ring,
        request,
        additions: Default::default(),
    };
    let requests = [
        Request::Deliver(vec![("k".into(), sample_record().versions())]),
        Request::Hashes(Branch::root(1).children()),
        Request::Digests { after: "00000000000000ffk".into(), last: u64::MAX },
        Request::Members(Membership { cluster, roster, beats: Vec::new() }),
        Request::Complete(vec![0, 3]),
        Request::Features,
    ];
    let mut sample = BytesMut::new();
    for message in [
        DynamoRequest::Peer { requests: requests.map(from_peer).into() },
        DynamoRequest::Put { key: "k".into(), context: "0:1".parse().unwrap(), value: "v".into() },
        DynamoRequest::Keys { prefix: "k".into(), after: String::new(), limit: 1 },
        DynamoRequest::Get { key: "k".into() },
    ] {
        let request = tarpc::Request { context: context::current(), id: 1, message };
        ClientCodec { reply_bytes: 0 }
            .encode(ClientMessage::Request(request), &mut sample)
            .unwrap();
    }

    fuzz(&[&sample], |bytes| {
        tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(
            async {
                let storage = Arc::new(MemoryStorage::new(true));
                let environment = Environment {
                    host: Arc::new(TokioHost::default()),
                    transport: Arc::new(Unplugged),
                    storage,
                };
                let node = Node::start(config.clone(), config.nodes()[0].clone(), environment)
                    .await
                    .unwrap();
                node.introduce(None).await.unwrap();
                let (mut codec, mut buffer, mut calls) =
                    (ServerCodec::new(Role::Node), BytesMut::from(bytes), 0);
                while let Ok(Some(message)) = codec.decode(&mut buffer) {
                    if let ClientMessage::Request(tarpc::Request {
                        context,
                        message: Incoming::Call(call),
                        ..
                    }) = message
                    {
                        let _ =
                            Service(node.clone(), Role::Node).serve().serve(context, call).await;
                        calls += 1;
                    }
                }
                node.status();
                calls == 4
            },
        )
    });
}
