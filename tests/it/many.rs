//! Many nodes in one process.

use dynamotest::TestCluster;
use mydynamo::unstable::Ports;

use crate::shell::Shell;

#[tokio::test]
async fn a_large_ring_needs_few_open_files_and_one_that_cannot_work_is_refused() {
    let ports = Ports::reserve(40).unwrap();
    let shell = Shell::with(&format!(
        "starting_port={}\ncluster_size=40\nr=2\nw=2\nmode=ring\npartitions=64",
        ports.first()
    ));
    shell
        .run(
            "ulimit -n 200; dynamo",
            3,
            "needs at least 408 open files in this process, and `ulimit -n` is 200",
        )
        .await;
    let running = shell.try_to_start("ulimit -n 408; exec dynamo").await.unwrap();
    shell.expect("status", 0, "alive");
    shell.expect("put k v --pw all", 0, "copies: 3 of 3");
    assert_eq!(shell.expect("get k --node 39", 0, ""), "v");
    let log = running.output();
    assert!(log.matches("open files").count() == 1 && log.contains("should be over 736"), "{log}");
}

#[tokio::test]
async fn nodes_that_call_each_other_directly_can_be_stopped_and_restarted() {
    let mut test = TestCluster::start(17, 1, 17).await;
    test.cluster.stop_node(1);
    test.crash(2).await;
    assert_eq!(test.node(0).put("k", &crate::clock(""), "v").await.unwrap().acks, 15);
    test.cluster.restart_node(1).await.unwrap();
    test.gossip(0).await;
    test.assert_holds(1, "k", &["v"]).await;
}

mod long {
    use super::*;

    #[tokio::test]
    #[ignore = "takes both cores, and 1 GB"]
    async fn two_hundred_nodes_fit_into_4096_open_files_without_a_warning() {
        let ports = Ports::reserve(200).unwrap();
        let shell = Shell::with(&format!(
            "starting_port={}\ncluster_size=200\nr=2\nw=2\nmode=ring",
            ports.first()
        ));
        let running = shell.try_to_start("ulimit -n 4096; exec dynamo").await.unwrap();
        shell.expect("put k v --pw all", 0, "copies: 3 of 3");
        assert_eq!(shell.expect("get k --node 199", 0, ""), "v");
        assert!(!running.output().contains("open files"), "{}", running.output());
    }
}
