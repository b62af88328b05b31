//! The dashboard in headless Chromium. These need `chromedriver` and `curl`, so `cargo test` skips
//! them, and `.ci/run` runs them. With `SCREENSHOTS=DIR` they save what they see.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use dynamotest::{TestCluster, eventually, internal::Process};
use mydynamo::unstable::Ports;
use serde_json::{Value, json};

use crate::clock;

struct Browser {
    /// The URL of the WebDriver session.
    session: String,
    _driver: Process,
    _profile: tempfile::TempDir,
}

fn post(url: &str, body: Option<Value>) -> Value {
    let mut curl = Command::new("curl");
    curl.args(["-s", "--noproxy", "*", url])
        .args(body.iter().flat_map(|body| ["-d".into(), body.to_string()]));
    serde_json::from_slice::<Value>(&curl.output().unwrap().stdout).unwrap_or_default()["value"]
        .take()
}

impl Browser {
    async fn open(address: &str) -> Browser {
        let (port, profile) = (Ports::reserve(1).unwrap(), tempfile::tempdir().unwrap());
        let mut command = Command::new("chromedriver");
        command.arg(format!("--port={}", port.first()));
        let (driver, base) =
            (Process::spawn(command).unwrap(), format!("http://127.0.0.1:{}", port.first()));
        eventually("chromedriver is ready", async || {
            post(&format!("{base}/status"), None)["ready"] == true
        })
        .await;

        let quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync";
        let mut flags: Vec<String> = quiet.split(' ').map(Into::into).collect();
        flags.push(format!("--user-data-dir={}", profile.path().display()));
        // Chromium's sandbox refuses to run as root.
        flags.extend(nix::unistd::geteuid().is_root().then(|| "--no-sandbox".into()));
        let capabilities = json!({ "capabilities": { "alwaysMatch": { "goog:chromeOptions": { "args": flags } } } });
        let session = post(&format!("{base}/session"), Some(capabilities));
        let session = format!(
            "{base}/session/{}",
            session["sessionId"].as_str().unwrap_or_else(|| panic!("{session}"))
        );
        let browser = Browser { session, _driver: driver, _profile: profile };
        browser.resize(1240, 1010);
        browser.command("url", json!({ "url": format!("http://{address}/") }));
        browser.wait_for("#nodes", "Node 0").await;
        browser
    }

    fn command(&self, path: &str, body: Value) -> Value {
        let reply = post(&format!("{}/{path}", self.session), Some(body));
        assert!(reply["error"].is_null(), "{path}: {reply}");
        reply
    }

    fn resize(&self, width: u32, height: u32) {
        let params =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.command(
            "goog/cdp/execute",
            json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": params }),
        );
    }

    fn on(&self, selector: &str, verb: &str, body: Value) {
        let found = self.command("element", json!({ "using": "css selector", "value": selector }));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.command(&format!("element/{id}/{verb}"), body);
    }

    fn click(&self, selector: &str) {
        self.on(selector, "click", json!({}));
    }

    fn enter(&self, selector: &str, text: &str) {
        self.on(selector, "clear", json!({}));
        self.on(selector, "value", json!({ "text": text }));
    }

    fn evaluate(&self, expression: &str) -> Value {
        self.command(
            "execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
    }

    async fn wait_for(&self, selector: &str, text: &str) {
        let shown = format!("document.querySelector({selector:?})?.textContent ?? ''");
        eventually(&format!("{selector} shows {text}"), async || {
            self.evaluate(&shown).as_str().unwrap().contains(text)
        })
        .await;
    }

    fn screenshot(&self, name: &str) {
        if let Ok(folder) = std::env::var("SCREENSHOTS") {
            let png = BASE64_STANDARD
                .decode(post(&format!("{}/screenshot", self.session), None).as_str().unwrap());
            std::fs::write(format!("{folder}/{name}.png"), png.unwrap()).unwrap();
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

    cluster.recover(4).await;
    for next in ["Put v2", "Gossip", "Put v3", "Gossip at", "Get", "Put v5", "Gossip", "Again"] {
        browser.click("#tour-next");
        browser.wait_for("#tour-next", next).await;
    }
    let key = browser.evaluate("document.querySelector('#key').value");
    cluster.assert_get(3, key.as_str().unwrap(), &["v5 {0:3,1:1,2:1}"]).await;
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
    browser.wait_for("#place", "Owners: node").await;
    assert_eq!(browser.evaluate("document.querySelectorAll('main img, #versions b').length"), 0);
    assert_eq!(browser.evaluate("document.querySelectorAll('#arcs path').length"), 5);
    browser.resize(1240, 1200);
    browser.screenshot("ring");
    browser.resize(360, 900);
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
    browser.screenshot("narrow");
}
