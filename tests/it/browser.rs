//! The dashboard in headless Chromium. These need `chromedriver` and `curl`, so `cargo test` skips
//! them, and `.ci/run` runs them. With `SCREENSHOTS=DIR` they save what they see.

mod commands;
mod driver;

use dynamotest::{TestCluster, eventually};
use serde_json::json;

use crate::clock;
use driver::Browser;

impl Browser {
    async fn open(address: &str) -> Browser {
        let browser = Browser::visit(address).await;
        browser.wait_for("#nodes", "Node 0").await;
        browser
    }

    /// Clicks the tour's button once it reads `label`, and waits for the tour to say `claim`.
    async fn step(&self, label: &str, claim: &str) {
        self.wait_for("#tour-next[aria-disabled=false]", label).await;
        self.click("#tour-next");
        self.wait_for("#tour-text", claim).await;
    }

    /// The tour, five nodes and the ring must be in sight together, on both common projectors.
    fn check_projectors(&self, name: &str) {
        for (width, height) in [(1920, 1080), (1280, 720)] {
            self.resize(width, height);
            self.screenshot(&format!("{name}-{width}x{height}"));
            let parts = "#tour, #tour-next, .node, #ring, #versions";
            let boxes = format!(
                "[...document.querySelectorAll({parts:?})].map((it) => it.getBoundingClientRect())"
            );
            let is_outside =
                "(box) => box.top < 0 || box.bottom > innerHeight || box.right > innerWidth";
            assert_eq!(
                self.evaluate(&format!("{boxes}.filter({is_outside})")),
                json!([]),
                "{name}"
            );
            assert_eq!(self.each(".node", "dataset.id").len(), 5);
        }
    }
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_conflict_is_made_and_resolved_by_clicking() {
    const ENTER: char = '\u{E007}';
    let cluster = TestCluster::start(5, 1, 1).await;
    let browser = Browser::open(cluster.node(0).address()).await;
    browser.click("#put");
    browser.wait_for("#result", "ok {0:1}").await;
    browser.click("#node [value='1']");
    browser.enter("#value", &format!("eggs{ENTER}"));
    browser.wait_for("#result", "ok {1:1}").await;
    browser.click("[aria-label='Crash node 4']");
    browser.wait_for("#nodes", "crashed").await;
    browser.click("[aria-label='Gossip node 0']");
    browser.wait_for("#log", "sent 3").await;
    browser.click("#get");
    browser.wait_for("#result", "2 siblings").await;
    browser.wait_for("#versions", "concurrent with B").await;
    browser.screenshot("conflict");

    browser.click("[aria-label='Keep sibling 2']");
    browser.wait_for("#versions", "descends from A").await;
    browser
        .wait_for(
            "#log",
            &format!("dynamo put cart eggs --addr {} --context 0:1,1:1", cluster.node(1).address()),
        )
        .await;
    cluster.assert_get(1, "cart", &["eggs {0:1,1:2}"]).await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_count_is_no_list_of_nodes_and_a_letter_is_used_once() {
    let cluster = TestCluster::start(3, 1, 1).await;
    let browser = Browser::open(cluster.node(0).address()).await;
    let mut context = clock("");
    for (value, letter) in [("milk", "A"), ("eggs", "B"), ("tea", "C")] {
        context = cluster.node(0).put("cart", &context, value).await.unwrap().context;
        browser.wait_for("#versions", value).await;
        assert_eq!(browser.each(".letter", "textContent"), [letter; 2]);
    }
    // This one sorts first, and must not push the other to a new letter.
    cluster.put(1, "cart", "jam").await;
    browser.wait_for("#versions", "jam").await;
    assert_eq!(browser.each("#versions .letter", "textContent"), ["D", "C"]);

    browser.wait_for(".node .counts", "1 key, 1 version pending").await;
    assert_eq!(browser.text(".node .pending"), "pending for 1 2");
    assert_eq!(browser.each(".node[data-id='0'] .pending .chip", "title"), ["node 1", "node 2"]);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_course_tour_says_what_the_nodes_hold() {
    let cluster = TestCluster::start(5, 1, 1).await;
    let browser = Browser::open(cluster.node(0).address()).await;
    browser.check_projectors("course-0");
    let steps = [
        ("put v1", "v1 {0:1} is stored on node 0."),
        ("Put v2", "v2 {0:2} descends from it"),
        (
            "Gossip v2",
            "Node 0's pending list is empty. Nodes 1, 2, 3 and 4 have lists of their own",
        ),
        ("Put v3 and v4", "v3 {0:2,1:1} is on node 1, and v4 {0:2,2:1} is on node 2"),
        ("Gossip both", "Nodes 0, 1, 2, 3 and 4 keep both"),
        ("Get", "covers both: {0:2,1:1,2:1}"),
        ("Put v5", "Nodes 1, 2, 3 and 4 still hold the siblings"),
        ("Gossip v5", "Every node holds v5 and nothing else"),
    ];
    for (number, (label, claim)) in (1..).zip(steps) {
        browser.step(label, claim).await;
        browser.check_projectors(&format!("course-{number}"));
    }
    let key = browser.text("#shown-key");
    cluster.assert_get(3, &key, &["v5 {0:3,1:1,2:1}"]).await;

    // A claim is withdrawn when it stops being true.
    cluster.node(0).put(&key, &clock("0:3,1:1,2:1"), "other").await.unwrap();
    browser.wait_for("#tour-text", "do not show what this step expects").await;
    browser.enter("#key", "cart");
    browser.step("Back to the tour", "do not show").await;
    browser.click("#tour-restart");
    browser.step("put v1", "v1 {0:1} is stored on node 0.").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_course_tour_goes_on_after_the_users_own_write_or_else_offers_to_start_over() {
    let cluster = TestCluster::start(5, 1, 1).await;
    let browser = Browser::open(cluster.node(0).address()).await;
    let to_the_siblings = async || {
        for (label, claim) in [
            ("put v1", "is stored"),
            ("Put v2", "descends"),
            ("Gossip v2", "v2 is on"),
            ("Put v3", "concurrent"),
            ("Gossip both", "keep both"),
        ] {
            browser.step(label, claim).await;
        }
    };
    to_the_siblings().await;
    browser.step("Get", "must choose").await;
    browser.click("[aria-label='Keep sibling 1']");
    browser.wait_for("#tour-text", "has been written since").await;
    browser.step("Put v5", "descends from both").await;
    browser.step("Gossip v5", "Every node holds v5").await;

    browser.step("Again", "Two writers conflict").await;
    to_the_siblings().await;
    let key = browser.text("#shown-key");
    cluster.node(0).put(&key, &clock("0:9,1:9,2:9"), "other").await.unwrap();
    cluster.gossip(0).await;
    browser.wait_for("#tour-text", "Repeat it").await;
    browser.step("Gossip both", "has not helped").await;
    browser.step("Start over", "Two writers conflict").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_cards_error_names_its_node_and_goes_and_a_stopped_node_is_not_up() {
    let mut cluster = TestCluster::start(3, 1, 1).await;
    let browser = Browser::open(cluster.node(0).address()).await;
    cluster.crash(2).await;
    for (width, height) in [(640, 720), (1024, 768), (1920, 1080)] {
        browser.resize(width, height);
        browser.click("[aria-label='Gossip node 2']");
        browser.wait_for(".node[data-id='2'] .error", "gossip at node 2: ").await;
        assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
        browser.screenshot(&format!("card-error-{width}"));
    }
    browser.click("#put");
    assert_eq!(browser.text(".node[data-id='2'] .error"), "");
    browser.click("[aria-label='Gossip node 2']");
    browser.wait_for(".node[data-id='2'] .error", "node 2").await;
    eventually("the error has gone", async || browser.text(".node[data-id='2'] .error").is_empty())
        .await;

    cluster.cluster.stop_node(0);
    browser.wait_for(".node[data-id='0'] .state", "unreachable").await;
    assert_eq!(browser.each(".state", "textContent"), ["unreachable", "unknown", "unknown"]);
    assert_eq!(browser.each(".holds .version", "id").len(), 0);
    cluster.cluster.restart_node(0).await.unwrap();
    browser.wait_for(".node[data-id='0'] .state", "up").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_course_tour_goes_round_crashed_nodes() {
    let cluster = TestCluster::start(5, 1, 1).await;
    let browser = Browser::open(cluster.node(0).address()).await;
    cluster.crash(0).await;
    browser.step("put v1", "v1 {1:1} is stored on node 1.").await;
    browser.step("Put v2", "v2 {1:2} descends").await;

    // Now the only copy is on a crashed node.
    cluster.crash(1).await;
    browser.wait_for("#tour-note", "needs node 1, which is crashed").await;
    browser.check_projectors("course-blocked");
    browser.step("Recover node 1", "v2 {1:2} descends").await;
    browser.step("Gossip v2", "Node 0 is down. Node 1 keeps it pending for node 0.").await;
    browser.check_projectors("course-crashed");
    cluster.crash(2).await;
    browser.step("Put v3 and v4", "is on node 3, and v4 {1:2,4:1} is on node 4").await;
    browser
        .step("Gossip both", "Nodes 1, 3 and 4 keep both, as siblings. Nodes 0 and 2 are down.")
        .await;
    browser.step("Get", "A get at node 1").await;
    cluster.crash(1).await;
    browser.step("Put v5", "takes their place on node 3.").await;
    browser.step("Gossip v5", "Node 3 keeps it pending for nodes 0, 1 and 2.").await;

    for node in 0..3 {
        cluster.recover(node).await;
    }
    browser.click("[aria-label='Gossip node 3']");
    browser.wait_for("#tour-text", "Every node holds v5").await;
}

async fn ring_of(nodes: usize, gossip_interval: &str) -> TestCluster {
    TestCluster::with(nodes, 2, 2, &[("mode", "ring"), ("gossip_interval", gossip_interval)]).await
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_ring_tour_shows_a_stand_in_a_hint_and_its_handoff() {
    let test = ring_of(5, "1s").await;
    let browser = Browser::open(test.node(0).address()).await;
    let step = async |number: u32, label: &str, claim: &str| {
        browser.step(label, claim).await;
        browser.check_projectors(&format!("ring-{number}"));
    };
    step(1, "place a key", "its owners").await;
    let key = browser.text("#shown-key");
    let placement = test.node(0).placement().await.unwrap();
    let owners: Vec<&str> = placement.owners(&key).iter().map(|owner| owner.id()).collect();
    assert_eq!(browser.each("#figure .owner", "dataset.id"), owners);
    assert_eq!(browser.text("#figure text.key"), format!("key {key}"));
    let stand_ins = browser.each("#figure .stand-in", "dataset.id");
    assert_eq!(stand_ins.len(), 2);
    let held_by = async |id: &str| test.node(id.parse().unwrap()).inspect(&key).await.unwrap();

    step(2, "Put v1", "No other node has a copy").await;
    step(3, "Crash an owner", "is down").await;
    let absent = browser.each("#figure .owner.down", "dataset.id").remove(0);
    step(4, "Put v2", &format!("stands in: it holds v2 with a hint for node {absent}")).await;
    let stand_in = browser.each("#figure .hint", "dataset.from").remove(0);
    assert!(stand_ins.contains(&stand_in));
    assert_eq!(browser.each("#figure .hint", "dataset.to")[0], absent);
    assert_eq!(held_by(&stand_in).await[0].pending, [absent.as_str()]);
    step(5, "Get", &format!("with node {absent} down")).await;
    step(
        6,
        "Recover and hand off",
        &format!("Node {stand_in} does not own the key, and has dropped"),
    )
    .await;
    assert_eq!(held_by(&stand_in).await, []);
    let delivered = held_by(&absent).await.remove(0);
    assert_eq!(delivered.value.unwrap(), "v2");

    // The cards have the short name, and the legend has both.
    let dot = delivered.dot.unwrap();
    let (actor, (node, _)) = (dot.split_once(':').unwrap().0, dot.split_once('.').unwrap());
    assert_eq!(browser.text("#versions .clock"), format!("@{node}a:2 {{{node}a:1}}"));
    assert!(!browser.text("#nodes").contains(actor));
    browser.wait_for("#legend", &format!("{node}a is node {node} writing as {actor}")).await;

    step(7, "Put v3 and v4", "both, as siblings").await;
    step(8, "Get, and put v5", "It takes their place").await;
    test.assert_get(0, &key, &["v5"]).await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_ring_tour_survives_the_users_crashes_and_ends_its_own() {
    // Without background gossip, only the tour moves the hint.
    let test = ring_of(5, "off").await;
    let browser = Browser::open(test.node(0).address()).await;
    browser.step("place a key", "its owners").await;
    let owner = browser.each("#figure .owner", "dataset.id").remove(0);
    test.crash(owner.parse().unwrap()).await;
    browser.step("Put v1", "holds it as a stand-in").await;
    browser.step("Crash an owner", &format!("Node {owner} is down. It is still")).await;
    browser.step("Put v2", &format!("v2 with a hint for node {owner}")).await;
    let stand_in = browser.each("#figure .hint", "dataset.from").remove(0);
    test.crash(stand_in.parse().unwrap()).await;
    browser.step("Get", "A get returned v2").await;
    browser.step(&format!("Recover node {stand_in}"), "A get returned v2").await;
    browser.step("Recover and hand off", "that was the handoff").await;

    browser.wait_for("#tour-next[aria-disabled=false]", "Put v3").await;
    browser.click("#tour-restart");
    browser.step("place a key", "its owners").await;
    browser.step("Put v1", "v1").await;
    browser.step("Crash an owner", "It is still an owner").await;
    browser.click("#tour-restart");
    eventually("the tour's crash has ended", async || browser.each(".node.down", "id").is_empty())
        .await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_ring_tour_claims_no_stand_in_where_there_is_none() {
    let test = ring_of(3, "1s").await;
    let browser = Browser::open(test.node(0).address()).await;
    browser.step("place a key", "there is no stand-in").await;
    browser.step("Put v1", "as its owners").await;
    browser.step("Crash an owner", "It is still an owner").await;
    browser.step("Put v2", "No stand-in has the hint").await;
    browser.step("Get", "A get returned v2").await;
    browser.step("Recover and hand off", "that was the handoff").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_ring_is_shown_with_a_crash_a_dead_node_and_odd_values_in_a_narrow_window() {
    let mut test = TestCluster::with(
        5,
        2,
        2,
        &[("mode", "ring"), ("gossip_interval", "100ms"), ("partitions", "64")],
    )
    .await;
    let key = "<img src=x>'";
    for value in [&b"<b>bold</b>"[..], &[0, 255, 1], &[b'x'; 1 << 20]] {
        test.node(0).put(key, &clock(""), value).await.unwrap();
    }
    test.cluster.stop_node(4);
    let browser = Browser::open(test.node(0).address()).await;
    browser.wait_for("#nodes", "dead").await;
    test.crash(0).await;
    browser.enter("#key", key);
    for text in ["<b>bold</b>", "00 ff 01 (binary, 3 bytes)", "(1,048,576 bytes)"] {
        browser.wait_for("#versions", text).await;
    }
    browser.wait_for("#nodes", "crashed").await;
    browser.wait_for("#figure", key).await;
    assert_eq!(browser.evaluate("document.querySelectorAll('main img, #versions b').length"), 0);
    assert_eq!(browser.evaluate("document.querySelectorAll('#figure .member').length"), 5);
    browser.screenshot("odd-values");
    browser.resize(360, 900);
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
    browser.screenshot("narrow");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_large_ring_is_drawn_with_the_first_nodes_of_the_preference_list() {
    let test = ring_of(12, "1s").await;
    let browser = Browser::open(test.node(0).address()).await;
    browser.click("#put");
    browser.wait_for("#figure", "holds A").await;
    assert_eq!(browser.each("#figure .owner", "dataset.id").len(), 3);
    assert_eq!(browser.each("#figure .stand-in", "dataset.id").len(), 7);
    browser.wait_for("#place", "and 2 more").await;
    browser.resize(1280, 1100);
    browser.screenshot("large-ring");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn each_node_is_shown_with_its_zone() {
    let test = TestCluster::with(3, 2, 2, &[("mode", "ring"), ("zones", "east, west, west")]).await;
    let browser = Browser::open(test.node(0).address()).await;
    browser.wait_for(".node[data-id='0']", "zone east").await;
    browser.wait_for(".node[data-id='2']", "zone west").await;
}
