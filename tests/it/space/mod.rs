//! Disk space that comes back.

mod long;

use dynamotest::Processes;

use crate::{DYNAMO, shell::Shell};

#[tokio::test]
async fn compact_goes_on_past_a_node_that_is_down_and_then_fails() {
    let mut cluster = Processes::start(DYNAMO, (2, 1, 1), &[("data_dir", "data")]).await;
    cluster.kill(0);
    let second = format!("{} is compacted", cluster.node(1).address());
    let printed = Shell::at(cluster.config()).expect("compact", 1, &second);
    let first = cluster.node(0).address();
    assert_eq!(printed.lines().filter(|line| line.contains(first)).count(), 1, "{printed}");
}
