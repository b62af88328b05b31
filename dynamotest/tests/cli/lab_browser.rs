//! The lab and the diagrams in headless Chromium. These need `chromedriver` and `curl`, so
//! `cargo test` skips them, and `.ci/run` runs them. With `SCREENSHOTS=DIR` they save what they see.

#[path = "../../../tests/it/browser/driver.rs"]
mod driver;

use dynamotest::eventually;
use serde_json::json;

use crate::{DYNAMOTEST, dynamotest, lab::Lab};
use driver::Browser;

const NOTHING: [&str; 0] = [];

impl Browser {
    async fn open(lab: &Lab) -> Browser {
        let browser = Browser::visit(&lab.address).await;
        browser.wait_for("body[aria-busy=false] #steps", "cluster").await;
        browser
    }

    /// Clicks, and waits until the steps have been played.
    async fn press(&self, selector: &str) {
        self.click(selector);
        self.wait_for("body[aria-busy=false] #steps", "cluster").await;
    }

    async fn choose(&self, id: &str, number: usize) {
        let options = self.each(&format!("#{id} option"), "value");
        let place = options.iter().position(|option| *option == number.to_string()).unwrap();
        self.press(&format!("#{id} option:nth-child({})", place + 1)).await;
    }

    async fn put(&self, button: &str, value: &str, node: usize) {
        self.enter("#value", value);
        self.choose("node", node).await;
        self.press(button).await;
    }

    async fn deliver_everything(&self) {
        while !self.waiting().is_empty() {
            self.press("#deliver-all").await;
        }
    }

    fn waiting(&self) -> Vec<String> {
        self.each(".message b", "textContent")
    }

    fn versions(&self, node: usize) -> Vec<String> {
        let mut versions = self.each(&format!("#node-{node} .version"), "textContent");
        versions.sort();
        versions
    }

    /// These must be in sight together, on both common projectors.
    fn check_projectors(&self, name: &str, parts: &str) {
        for (width, height) in [(1920, 1080), (1280, 720)] {
            self.resize(width, height);
            self.screenshot(&format!("{name}-{width}x{height}"));
            let is_seen = "((box) => it.contains(document.elementFromPoint(box.right - 3, box.top + box.height / 2)))";
            let hidden = format!(
                "[...document.querySelectorAll({parts:?})]\
                 .filter((it) => !{is_seen}(it.getBoundingClientRect())).map((it) => it.textContent)"
            );
            assert_eq!(self.evaluate(&hidden), json!([]), "{name} at {width}");
        }
    }

    fn check_lab(&self, name: &str) {
        self.check_projectors(name, ".head, .node, #deliver-1, #back, #get");
    }
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_dropped_message_makes_a_conflict_and_a_put_resolves_it() {
    let lab = Lab::start(&[]).await;
    let browser = Browser::open(&lab).await;
    browser.check_lab("lab-start");
    browser.put("#put-blind", "milk", 0).await;
    assert_eq!(browser.waiting(), ["0 → 1"]);
    browser.check_lab("lab-held");
    // Node 1 never hears of milk, and node 0 turns to node 2.
    browser.press("#drop-1").await;
    assert_eq!(browser.waiting(), ["0 → 2"]);
    browser.deliver_everything().await;
    browser.put("#put-blind", "<i>\"eggs", 1).await;
    browser.press("#deliver-1").await;
    assert_eq!(browser.versions(2), ["<i>\"eggs {1:1}", "milk {0:1}"]);

    browser.press("#back").await;
    assert_eq!(browser.versions(2), ["milk {0:1}"]);
    browser.press("#forward").await;
    assert_eq!(browser.versions(2).len(), 2);
    // A new step takes the place of those that were stepped back over.
    browser.press("#back").await;
    browser.press("#back").await;
    browser.put("#put-blind", "eggs", 1).await;
    browser.press("#deliver-1").await;
    assert_eq!(browser.versions(2), ["eggs {1:1}", "milk {0:1}"]);
    browser.check_lab("lab-conflict");

    browser.press("#hold").await;
    browser.choose("node", 2).await;
    browser.press("#get").await;
    assert_eq!(browser.text("#put-over"), "Put over {0:1,1:1}");
    browser.put("#put-over", "both", 2).await;
    browser.press("#gossip-2").await;
    for node in 0..3 {
        assert_eq!(browser.versions(node), ["both {0:1,1:1,2:1}"]);
    }
    browser.check_lab("lab-resolved");

    let folder = tempfile::tempdir().unwrap();
    let params = json!({ "behavior": "allow", "downloadPath": folder.path() });
    browser.command(
        "goog/cdp/execute",
        json!({ "cmd": "Browser.setDownloadBehavior", "params": params }),
    );
    browser.click("#save");
    let saved = folder.path().join("lab.dyn");
    eventually("the steps are saved", async || saved.metadata().is_ok_and(|file| file.len() > 0))
        .await;
    let (code, output) = dynamotest(&["run", saved.to_str().unwrap()]);
    assert!(code == 0 && output.contains("# ok {0:1,1:1,2:1}"), "{output}");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn five_nodes_fit_and_healing_one_link_changes_nothing_else() {
    let lab = Lab::start(&[]).await;
    let browser = Browser::open(&lab).await;
    browser.choose("size", 5).await;
    browser.press("#link-0-1").await;
    browser.press("#link-2-3").await;
    browser.press("#crash-4").await;
    browser.put("#put-blind", "milk", 0).await;
    assert_eq!(browser.waiting(), ["0 → 2"]);
    browser.press("#link-0-1").await;
    assert_eq!(browser.each(".link.cut", "id"), ["link-2-3"]);
    assert_eq!(browser.waiting(), ["0 → 2"]);
    browser.press("#gossip-0").await;
    assert!(browser.text("#node-4").contains("crashed"));
    browser.check_lab("lab-five");

    browser.press("#crash-4").await;
    browser.deliver_everything().await;
    assert_eq!(browser.versions(4), ["milk {0:1}"]);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_failure_is_opened_and_stepped_through() {
    let ignores_w = format!(
        "sed s/w_value=2/w_value=1/ \"$0\" >\"$0.1\"; exec '{DYNAMOTEST}' dynamo serve \"$0.1\""
    );
    let steps = "cluster nodes=3 r=1 w=2; put k v at 0; get k at 1";
    let lab = Lab::start(&["--replay", steps, "--", "sh", "-c", &ignores_w]).await;
    let browser = Browser::open(&lab).await;
    assert_eq!(browser.versions(0), NOTHING);
    browser.press("#forward").await;
    assert_eq!(browser.versions(0), ["v {0:1}"]);
    browser.press("#forward").await;
    assert!(browser.text("#problem").contains("Step 2 is wrong"), "{}", browser.text("#problem"));
    browser.check_lab("lab-failure");

    browser.click("#open");
    browser.enter("#pasted", "gosip 0");
    browser.press("#opening-done").await;
    assert!(browser.text("#opening-error").contains("unknown step"));
    browser
        .enter("#pasted", "  cluster nodes=2 w=2\n  put k w at 1  # ok\n> get k at 0  # nothing");
    browser.press("#opening-done").await;
    browser.press("#step-2").await;
    assert!(browser.text("#steps .wrong").contains("get k at 0"));
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_saved_diagram_shows_all_of_five_nodes() {
    let folder = tempfile::tempdir().unwrap();
    let [script, page] = ["five.dyn", "five.html"].map(|name| folder.path().join(name));
    let steps = "cluster nodes=5 w=3; alice: put cart milk at 0; bob: put cart eggs at 4";
    std::fs::write(&script, steps).unwrap();
    let [script, page] = [&script, &page].map(|path| path.to_str().unwrap());
    assert_eq!(dynamotest(&["run", script, "--diagram", page]).0, 0);
    let lab = Lab::start(&[]).await;
    let browser = Browser::visit(&lab.address).await;
    browser.command("url", json!({ "url": format!("file://{page}") }));
    assert_eq!(browser.each(".head", "textContent").len(), 7);
    browser.check_projectors("diagram-five", ".head");
}
