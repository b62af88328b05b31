//! The dashboard does what the command that it shows does.

use std::{io::Write, path::Path, process::Command};

use dynamotest::{TestCluster, eventually};
use serde_json::json;

use super::{Browser, ring_of};
use crate::clock;

impl Browser {
    /// Typing could not bring a tab into the field, but pasting can.
    fn fill(&self, id: &str, text: &str) {
        let field = format!("document.getElementById({id:?})");
        self.evaluate(&format!(
            "{field}.value = {}, {field}.dispatchEvent(new Event('input'))",
            json!(text)
        ));
    }

    /// Clicks, and returns the new line of the log as a copy of it would be.
    async fn command_of(&self, button: &str) -> String {
        self.evaluate("log.replaceChildren()");
        self.click(button);
        self.wait_for("#log .outcome", "#").await;
        let copied =
            self.evaluate("getSelection().selectAllChildren(log.firstChild), `${getSelection()}`");
        self.evaluate("getSelection().removeAllRanges()");
        // The form takes the next press once it has drawn this one's result.
        self.wait_for("#form[aria-busy=false]", "Key").await;
        copied.as_str().unwrap().into()
    }
}

/// Returns its warnings.
async fn run(command: String) -> String {
    let mut script = tempfile::NamedTempFile::new().unwrap();
    let folder = Path::new(env!("CARGO_BIN_EXE_dynamo")).parent().unwrap().display();
    write!(script, "PATH='{folder}':$PATH\n{command}").unwrap();
    let run = move || Command::new("sh").arg(script.path()).output().unwrap();
    let output = tokio::task::spawn_blocking(run).await.unwrap();
    assert!(output.status.success(), "{command}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_copied_command_has_the_very_key_and_value() {
    let (shown, other) = (TestCluster::start(2, 2, 1).await, TestCluster::start(2, 1, 1).await);
    let browser = Browser::open(shown.node(0).address()).await;
    let run_on_the_other =
        |command: String| run(command.replace(shown.node(0).address(), other.node(0).address()));
    let values = async |key: &str| {
        let entries = other.node(0).get(key).await.unwrap().entries;
        entries.into_iter().map(|entry| entry.value).collect::<Vec<_>>()
    };
    let long = "é  %s\\".repeat(30_000);
    for (key, value) in [
        ("my  cart", &b" two  spaces "[..]),
        ("a\tb ", b"tab\tand\r\nlines\n\n"),
        ("-it's\u{A0}$HOME!", b"-\xff\0'%d"),
        ("=東京", &[b'x'; 400]),
        ("long", long.as_bytes()),
        ("empty", b""),
    ] {
        shown.node(0).put(key, &clock(""), value).await.unwrap();
        shown.node(1).put(key, &clock(""), "rival").await.unwrap();
        browser.fill("key", key);
        browser.command_of("#get").await;
        run_on_the_other(browser.command_of("[aria-label='Keep sibling 1']").await).await;
        assert!(values(key).await == [value], "{key:?}");
        run_on_the_other(browser.command_of("#delete").await).await;
        assert!(values(key).await.is_empty(), "{key:?}");
    }
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_page_warns_where_the_command_does_and_writes_where_it_does() {
    let (shown, other) = (ring_of(5, "off").await, ring_of(5, "off").await);
    let placement = shown.node(0).placement().await.unwrap();
    let owners: Vec<usize> =
        placement.owners("cart").iter().map(|it| it.id().parse().unwrap()).collect();
    let node = (0..5).find(|node| !owners.contains(node)).unwrap();
    let browser = Browser::open(shown.node(node).address()).await;
    browser.click(&format!("#node [value='{node}']"));
    let both_say = async |button: &str, words: &str| {
        let command = browser.command_of(button).await;
        let warnings =
            run(command.replace(shown.node(node).address(), other.node(node).address())).await;
        let result = browser.text("#result");
        assert!(
            warnings.contains(words) && result.contains(words) && result.contains("ok {"),
            "{warnings}{result}"
        );
    };
    both_say("#delete", "warning: the read found no value to delete").await;
    for owner in owners {
        shown.crash(owner).await;
        other.crash(owner).await;
    }
    both_say("#put", "warning: writing without a context").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn another_key_takes_the_siblings_away_and_a_double_click_puts_once() {
    let cluster = TestCluster::start(2, 2, 1).await;
    cluster.put(0, "cart", "milk").await;
    cluster.put(1, "cart", "eggs").await;
    let browser = Browser::open(cluster.node(0).address()).await;
    browser.command_of("#get").await;
    assert!(browser.text("#result").contains("Replace all"));
    browser.enter("#key", "other");
    assert_eq!(browser.text("#result"), "");

    let place = browser.evaluate("put.scrollIntoView(), put.getBoundingClientRect().toJSON()");
    let inside = |edge: &str| place[edge].as_f64().unwrap() + 5.0;
    for count in [1, 2] {
        for kind in ["mousePressed", "mouseReleased"] {
            let params = json!({ "type": kind, "x": inside("x"), "y": inside("y"), "button": "left", "clickCount": count });
            browser.command(
                "goog/cdp/execute",
                json!({ "cmd": "Input.dispatchMouseEvent", "params": params }),
            );
        }
        eventually("the put has ended", async || {
            browser.text("#form[aria-busy=false] + #result").contains("ok {")
        })
        .await;
    }
    cluster.assert_get(0, "other", &["milk {0:1}"]).await;
    // Nor does Enter, pressed twice before the reply.
    browser.evaluate("form.requestSubmit(), form.requestSubmit()");
    browser.wait_for("#form[aria-busy=false] + #result", "ok {0:2}").await;
    assert_eq!(browser.each("#log li", "id").len(), 3);
}
