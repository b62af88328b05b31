//! The lab and the diagrams in headless Chromium. These need `chromedriver` and `curl`, so
//! `cargo test` skips them, and `.ci/run` runs them. With `SCREENSHOTS=DIR` they save what they see.

#[path = "../../../tests/it/browser/driver.rs"]
mod driver;

use dynamotest::eventually;
use serde_json::json;

use crate::{dynamotest, lab::Lab, node_without_copies, students::Student, write};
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

    fn steps(&self) -> Vec<String> {
        self.each("#steps button > span > code", "textContent")
    }

    /// The number of steps that are played.
    fn played(&self) -> usize {
        self.each("#steps [aria-current]", "id")[0]["step-".len()..].parse().unwrap()
    }

    async fn paste(&self, text: &str) {
        self.evaluate(&format!(
            "opening.open || opening.showModal(), pasted.value = {}",
            json!(text)
        ));
        self.click("#opening-done");
        let is_done = "!opening.open && document.body.ariaBusy == 'false' || (choices.textContent + document.querySelector('#opening-error').textContent) != ''";
        eventually("the steps are opened or refused", async || self.evaluate(is_done) == true)
            .await;
    }

    /// These must be in sight together, on both common projectors.
    fn check_projectors(&self, name: &str, parts: &str) {
        self.check_sizes(name, parts, &[(1920, 1080), (1280, 720)]);
    }

    fn check_sizes(&self, name: &str, parts: &str, sizes: &[(u32, u32)]) {
        for (width, height) in sizes.iter().copied() {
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
    browser.press("#back").await;
    browser.press("#back").await;
    browser.press("#drop-later").await;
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
    let steps = "cluster nodes=3 r=1 w=2; put k v at 0; get k at 1; get k at 2";
    let command = ["--", "sh", "-c", &node_without_copies(), "sh"];
    let lab = Lab::start(&[&["--replay", steps], &command[..]].concat()).await;
    let browser = Browser::open(&lab).await;
    assert_eq!(browser.versions(0), NOTHING);
    browser.press("#forward").await;
    assert_eq!(browser.versions(0), ["v {0:1}"]);
    browser.press("#step-3").await;
    assert!(browser.text("#problem").contains("Step 2 is wrong"), "{}", browser.text("#problem"));
    browser.check_lab("lab-failure");
    // The band lies between the wrong get and the next one.
    let top = |selector: &str| browser.each(selector, "getBoundingClientRect().top.toFixed()");
    let texts = browser.each("#diagram text", "textContent").into_iter().zip(top("#diagram text"));
    let gets = texts.filter(|(text, _)| text == "get k").map(|(_, top)| top);
    let tops: Vec<i32> = gets
        .chain(top("#diagram .objection").into_iter().take(1))
        .map(|top| top.parse().unwrap())
        .collect();
    assert!(tops[0] < tops[2] && tops[2] < tops[1], "{tops:?}");

    browser.paste("gosip 0").await;
    assert!(browser.text("#opening-error").contains("unknown step"));
    let (_, report) =
        dynamotest(&[&["grade", "--only", "a_put_makes_exactly"], &command[..]].concat());
    let replay_line = report.lines().find(|line| line.contains("replay:")).expect(&report);
    let listed_steps = report.split_once("replay:").unwrap().0;
    for pasted in [&report, replay_line, listed_steps] {
        browser.paste("gossip 0").await;
        browser.paste(pasted).await;
        browser.press(&format!("#step-{}", browser.steps().len())).await;
        assert!(browser.text("#steps .wrong").contains("get k at"), "{pasted}");
    }

    let file = tempfile::NamedTempFile::new().unwrap();
    let text = "## one\nrule reaches\ngossip 0\n## two\ncluster nodes=2\ngossip 1";
    write(&file, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    browser.click("#open");
    browser.on("#file", "value", json!({ "text": file.path() }));
    browser.wait_for("#choices", "two").await;
    browser.press("#choices button:last-child").await;
    assert_eq!(browser.steps(), ["gossip 1"]);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn right_replies_are_never_called_wrong() {
    let lab = Lab::start(&[]).await;
    let browser = Browser::open(&lab).await;
    for button in ["#put-blind", "#deliver-1", "#deliver-1", "#crash-1"] {
        browser.press(button).await;
    }
    browser.choose("node", 1).await;
    browser.press("#get").await;
    let clicked = format!("cluster w=2; {}", browser.steps().join("; "));
    for steps in [&clicked, include_str!("../../scripts/5_recovery.dyn")] {
        browser.paste(steps).await;
        browser.press(&format!("#step-{}", browser.steps().len())).await;
        assert_eq!((browser.text("#problem-text"), browser.text("#caveat")), Default::default());
    }
    assert_eq!(browser.versions(1), ["milk {0:1}"]);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn no_click_is_dropped_and_no_step_is_lost() {
    let lab = Lab::start(&[]).await;
    let browser = Browser::open(&lab).await;
    browser.paste("cluster nodes=3 w=2; put a v at 0; put b v at 1; gossip 0; get a at 2").await;
    let opened = browser.steps();
    browser.press("#put-blind").await;
    assert_eq!(browser.steps()[1..], opened);
    browser.press("#undo").await;
    assert_eq!(browser.steps(), opened);

    browser.press("#step-4").await;
    browser.evaluate("[1, 2, 3].forEach(() => back.click())");
    browser.wait_for("body[aria-busy=false] #steps", "cluster").await;
    assert_eq!(browser.played(), 1);
    for (setting, number) in [("size", 5), ("r", 2), ("w", 3)] {
        browser.choose(setting, number).await;
    }
    browser.choose("size", 2).await;
    assert!(browser.text("#problem").contains("there is no node `2`"));
    assert_eq!(
        (browser.text("#step-0"), browser.steps()),
        ("cluster nodes=5 r=2 w=3".into(), opened.clone())
    );

    browser.press("#new").await;
    browser.command("refresh", json!({}));
    browser.wait_for("body[aria-busy=false] #steps", "nodes=5").await;
    browser.press("#undo").await;
    browser.command("refresh", json!({}));
    browser.wait_for("body[aria-busy=false] #steps", "cluster").await;
    assert_eq!((browser.played(), browser.steps()), (1, opened));
    browser.press("#redo").await;

    // The second click is about a message that has gone by then.
    browser.press("#put-blind").await;
    browser.evaluate("[1, 2].forEach(() => document.querySelector('#deliver-1').click())");
    browser.wait_for("body[aria-busy=false] #steps", "deliver").await;
    assert_eq!(browser.steps().len(), 3);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_slow_build_is_told_of_and_the_steps_show_meanwhile() {
    let folder = tempfile::tempdir().unwrap();
    let (top, gate) = (folder.path().display(), folder.path().join("gate"));
    write(folder.path().join("run"), crate::our_node(""));
    let file = format!(
        "build = 'until [ -e {top}/gate ]; do sleep 0.1; done'\ncommand = ['sh', '{top}/run']"
    );
    write(folder.path().join("assignment.toml"), file);
    let lab = Lab::start(&["--assignment", &top.to_string(), "--replay", "gossip 2"]).await;
    let browser = Browser::visit(&lab.address).await;
    browser.wait_for("#starting:not([hidden])", "Building").await;
    assert_eq!(browser.steps(), ["gossip 2"]);
    browser.click("#forward");
    write(gate, "");
    browser.wait_for("body[aria-busy=false] #step-1", "ok").await;
}

/// With our node, which prints nothing, `student` is `None`.
async fn a_refusal_and_a_failure_are_shown(student: Option<Student>, name: &str) {
    let command = student.iter().flat_map(|student| &student.command).map(String::as_str);
    let lab = Lab::start(&["--"].into_iter().chain(command).collect::<Vec<_>>()).await;
    let browser = Browser::open(&lab).await;
    for button in ["#crash-1", "#put-blind", "#deliver-1"] {
        browser.press(button).await;
    }
    assert!(
        browser.text(".message.refusal").contains("refused: crashed"),
        "{}",
        browser.text("#held")
    );
    browser.press("#deliver-1").await;
    browser.press("#deliver-1").await;
    assert_eq!(
        (browser.waiting(), browser.text(".message.refusal")),
        (vec!["2 → 0".into()], "".into())
    );
    browser.press("#deliver-1").await;
    assert_eq!(browser.text("#problem-text"), "");

    if student.is_some() {
        browser.enter("#key", "boom");
        browser.press("#put-blind").await;
        let printed = browser.each("#printed li", "textContent");
        let of_step = |step: &str| printed.iter().find(|text| text.starts_with(step)).expect(step);
        assert!(of_step("3 put cart").ends_with("<b>putting cart"), "{printed:?}");
        assert!(
            of_step("8 put boom").contains("no boom here")
                && of_step("8 put boom").contains("server.")
        );
    }
    // Beside an editor, a click must not move the buttons.
    browser.resize(640, 720);
    browser.press("#back").await;
    browser.press("#forward").await;
    let sizes = [(640, 720), (1024, 768), (1920, 1080)];
    browser.check_sizes(name, "#put-blind, #get, #hold, #back, #undo, #save", &sizes);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn with_our_node_a_refusal_is_shown() {
    a_refusal_and_a_failure_are_shown(None, "lab-ours").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn with_a_students_http_node_its_output_is_shown_too() {
    a_refusal_and_a_failure_are_shown(Some(Student::with_http()), "lab-http").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn with_a_students_tarpc_node_its_output_is_shown_too() {
    a_refusal_and_a_failure_are_shown(Some(Student::with_tarpc()), "lab-tarpc").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_call_that_outlasts_its_callers_patience_is_warned_of() {
    let lab = Lab::start(&[]).await;
    let browser = Browser::open(&lab).await;
    browser
        .paste("cluster w=2; hold; put k v at 0 &; wait 1s; deliver request 0 to 1; wait 1s")
        .await;
    browser.press("#step-5").await;
    assert!(browser.text("#problem").contains("node 0 may have given up"));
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

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_ring_shows_a_keys_owners_and_what_each_node_itself_stores() {
    let student = Student::with_a_ring(&[]);
    let lab = Lab::start(&["--", &student.command[0], &student.command[1]]).await;
    let browser = Browser::open(&lab).await;
    browser.choose("size", 5).await;
    browser.choose("n", 3).await;
    browser.put("#put-blind", "milk", 0).await;
    browser.deliver_everything().await;
    let nodes = |role: &str| -> Vec<usize> {
        let ids = browser.each(&format!("#circle .{role} .id"), "textContent");
        ids.iter().map(|id| id.parse().unwrap()).collect()
    };
    let holders = || (0..5).filter(|node| !browser.versions(*node).is_empty()).collect::<Vec<_>>();
    let (list, mut owners) = (nodes("member"), nodes("owner"));
    owners.sort_unstable();
    assert_eq!((holders(), nodes("stand-in").len()), (owners, 2));

    // A report's steps number the nodes by their places in the key's list.
    let steps = "crash 1; put cart eggs at 0; rounds 8; local cart at 3; expect eggs";
    browser.paste(&format!("cluster nodes=5 mode=ring n=3 r=2 w=3 order=cart; {steps}")).await;
    browser.press("#step-5").await;
    assert_eq!(browser.steps()[0], format!("crash {}", list[1]));
    assert_eq!((nodes("member"), nodes("down")), (list.clone(), vec![list[1]]));
    assert!(holders().contains(&list[3]) && !holders().contains(&list[4]));
    browser.wait_for(&format!("#node-{}", list[0]), &format!("takes for dead: {}", list[1])).await;
    assert_eq!(browser.evaluate("problem.hidden"), true);
    browser.check_projectors("lab-ring", ".head, #circle, #node-4, #back, #get");
    browser.check_sizes("lab-ring", "#n, #back, #get", &[(640, 900)]);
}
