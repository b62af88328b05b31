//! Calls that could wait for something that is never going to happen.

use std::{pin::pin, time::Duration};

use dynamotest::TestCluster;
use futures::{future::join_all, poll};
use mydynamo::{
    Client, Error,
    unstable::{KeyWorker, Operation, measure},
};
use tokio::net::TcpListener;

#[tokio::test]
async fn a_call_that_is_not_polled_while_it_connects_holds_no_other_up() {
    let cluster = TestCluster::start(1, 1, 1).await;
    let client = Client::new(cluster.node(0).address()).unwrap();
    let mut forgotten = pin!(client.get("k"));
    assert!(poll!(&mut forgotten).is_pending());
    client.get("k").await.unwrap();
}

#[tokio::test]
async fn a_worker_that_begins_too_late_still_writes_what_it_then_reads() {
    let cluster = TestCluster::start(1, 1, 1).await;
    let mut workers = vec![KeyWorker::new(cluster.node(0).clone(), "late", 10, 1)];
    measure(&mut workers, Duration::ZERO).await;
    workers[0].operation = Operation::Get;
    let gets = measure(&mut workers, Duration::from_millis(20)).await;
    assert_eq!(gets.first_error, None);
    assert!(gets.requests() > 0);
}

mod long {
    use super::*;

    /// Without the guard, about one call in 30,000 is sent just as its connection ends, and is lost.
    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "slow"]
    async fn no_call_to_a_peer_that_closes_at_once_waits_for_its_timeout() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = Client::new(&listener.local_addr().unwrap().to_string()).unwrap();
        tokio::spawn(async move { while listener.accept().await.is_ok() {} });
        let call_many = |client: Client| async move {
            for _ in 0..10_000 {
                let error = client.get("k").await.unwrap_err();
                assert!(matches!(error, Error::Unreachable(_)), "{error}");
            }
        };
        let callers = (0..32).map(|_| tokio::spawn(call_many(client.clone())));
        join_all(callers).await.into_iter().for_each(Result::unwrap);
    }
}
