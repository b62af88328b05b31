//! The lab's server, without a browser.

use std::{
    io::{Read, Write},
    net::TcpStream,
    path::Path,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use dynamotest::{eventually, internal::Process};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::{DYNAMOTEST, dynamotest};

pub struct Lab {
    pub address: String,
    process: Process,
}

impl Lab {
    pub async fn start(arguments: &[&str]) -> Lab {
        let mut command = Command::new(DYNAMOTEST);
        command.arg("lab").args(arguments);
        let process = Process::spawn(command).unwrap();
        eventually("the lab listens", async || process.output().contains("Ctrl-C")).await;
        let address = process.output().split('/').nth(2).unwrap().into();
        Lab { address, process }
    }

    fn send(&self, line: &str, headers: &str, body: &str) -> TcpStream {
        let mut socket = TcpStream::connect(&self.address).unwrap();
        let length = body.len();
        let head = format!("{line} HTTP/1.0\r\n{headers}Content-Length: {length}\r\n\r\n");
        socket.write_all((head + body).as_bytes()).unwrap();
        socket
    }

    /// The status, the head and the body.
    fn ask(&self, line: &str, headers: &str, body: &str) -> (u16, String, String) {
        let mut response = Vec::new();
        // A refusal may reset the connection after its last byte.
        let _ = self.send(line, headers, body).read_to_end(&mut response);
        let (head, body) = str::from_utf8(&response).unwrap().split_once("\r\n\r\n").unwrap();
        (head[9..12].parse().unwrap(), head.into(), body.into())
    }

    pub fn play(&self, script: &str) -> Value {
        let (_, _, body) = self.ask("POST /play", "", &json!({ "script": script }).to_string());
        serde_json::from_str(&body).unwrap()
    }
}

/// A lab that is killed would leave its cluster running, so it gets Ctrl-C first.
impl Drop for Lab {
    fn drop(&mut self) {
        if self.process.exit_status().is_none() {
            self.process.signal(Signal::SIGINT);
        }
        let deadline = Instant::now() + Duration::from_secs(10);
        while self.process.exit_status().is_none() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

/// For each node, the clocks that its get returns.
fn clocks(snapshot: &Value) -> Value {
    let each = |list: &Value| list.as_array().unwrap().clone().into_iter();
    let of_get =
        |get: Value| Value::from_iter(each(&get["versions"]).map(|it| it["clock"].clone()));
    each(&snapshot["gets"]).map(of_get).collect()
}

#[tokio::test]
async fn other_sites_are_refused_and_the_page_has_its_policy() {
    let lab = Lab::start(&["--network"]).await;
    assert!(lab.address.starts_with("127.0.0.1:"));
    let own = format!("Host: {}\r\n", lab.address);
    let (status, head, _) = lab.ask("GET /", &own, "");
    assert!(status == 200 && head.contains("default-src 'self'"), "{head}");
    for headers in [
        "Host: other.example\r\n".into(),
        format!("{own}Origin: http://other.example\r\n"),
        format!("{own}Origin: null\r\n"),
        format!("{own}Sec-Fetch-Site: cross-site\r\n"),
    ] {
        for line in ["POST /play", "GET /start"] {
            let (status, head, _) = lab.ask(line, &headers, r#"{"script": "hold"}"#);
            assert!(status == 403 && head.contains("sandbox"), "{headers}: {head}");
        }
    }
    assert_eq!(lab.ask("GET /play", &own, "").0, 404);

    let (code, message) = dynamotest(&["lab", "--port", lab.address.split(':').nth(1).unwrap()]);
    assert!(code == 1 && message.contains("try another --port"), "{message}");
}

#[tokio::test]
async fn bad_steps_and_scripts_past_the_bounds_are_refused() {
    let lab = Lab::start(&[]).await;
    for (script, cause) in [
        ("hold\ngosip 0", "line 2: unknown step"),
        ("get k at 3", "there is no node"),
        ("kill 1", "not one of the assignment's calls"),
        ("cluster storage=disk; gossip 0", "a script cannot set storage"),
        ("cluster mode=ring; join 3", "`join 3` needs `dynamotest run`"),
        ("cluster nodes=11; gossip 0", "at most 10 nodes"),
        (&"gossip 0;".repeat(301), "at most 300 steps"),
        ("wait 15s; crash 1 for 6s; wait for 1", "at most 20s"),
        (&"put k v*4096KiB at 0;".repeat(2000), "at most 4096 KiB"),
        (&"#".repeat(64 << 10), "at most 64 KiB"),
    ] {
        let answer = lab.play(script);
        assert!(answer["error"].as_str().is_some_and(|it| it.contains(cause)), "{cause}: {answer}");
    }
    assert_eq!(lab.ask("POST /play", "", "hold").0, 400);
    assert_eq!(dynamotest(&["lab", "--replay", "cluster nodes=11; gossip 0"]).0, 2);
}

#[tokio::test]
async fn a_snapshot_reads_past_held_messages_and_its_steps_can_be_run() {
    for protocol in ["tarpc", "http"] {
        let lab = Lab::start(&["--protocol", protocol]).await;
        let put = "cluster nodes=3 r=2 w=2; hold; put k <b>milk at 0 &; await request 0 to 1";
        let now = lab.play(put)["snapshot"].take();
        assert_eq!(now["open"], json!([1]), "{now}");
        assert_eq!(now["held"][0]["drop"], "drop request 0 to 1");
        // Each node asks the next, and only node 0 has the value.
        assert_eq!(clocks(&now), json!([["0:1"], [], ["0:1"]]));
        let diagram = now["diagram"].as_str().unwrap();
        assert!(diagram.contains("put k &quot;&lt;b&gt;milk") && !diagram.contains("get k"));
        assert!(!diagram.contains("<style") && !diagram.contains("<b>"));

        let delivered = format!("{put}; deliver request 0 to 1; deliver reply 1 to 0; wait");
        let now = lab.play(&delivered)["snapshot"].take();
        assert_eq!((&now["replies"]["1"], &now["held"]), (&json!("ok {0:1}"), &json!([])));
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, now["file"].as_str().unwrap()).unwrap();
        let (code, output) = dynamotest(&["run", file.path().to_str().unwrap()]);
        assert!(code == 0 && output.contains("# ok {0:1}"), "{output}");
    }
}

#[tokio::test]
async fn a_message_that_outwaits_its_sender_is_pointed_out() {
    let lab = Lab::start(&[]).await;
    let answer = lab.play("cluster nodes=2 w=2; hold; put k v at 0");
    let warning = answer["snapshot"]["warning"].as_str().unwrap_or_default();
    assert!(warning.contains("node 0 may have given up"), "{answer}");
}

#[tokio::test]
async fn nodes_that_do_not_start_are_told_with_their_output() {
    let lab = Lab::start(&["--", "sh", "-c", "echo no such module; exit 3"]).await;
    let answer = lab.play("gossip 0");
    let failure = answer["failure"].as_str().unwrap();
    assert!(failure.contains("did not start") && failure.contains("| no such module"), "{failure}");
    assert_eq!(answer["script"]["steps"], json!(["gossip 0"]));
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn ctrl_c_ends_the_nodes_too() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let command = format!("echo $$ >'{}'; exec tail -f /dev/null", file.path().display());
    let mut lab = Lab::start(&["--", "sh", "-c", &command]).await;
    let _play = lab.send("POST /play", "", r#"{"script": "hold"}"#);
    let id = || std::fs::read_to_string(&file).unwrap();
    eventually("the command runs", async || id().ends_with('\n')).await;
    lab.process.signal(Signal::SIGINT);
    eventually("the lab has ended", async || lab.process.exit_status().is_some()).await;
    let program = Path::new("/proc").join(id().trim()).join("exe");
    eventually("the command has ended", async || !program.exists()).await;
}

#[tokio::test]
async fn an_assignments_file_builds_and_starts_the_submission() {
    let folder = tempfile::tempdir().unwrap();
    let top = folder.path().display();
    crate::write(folder.path().join("source"), crate::our_node(""));
    let file = format!("build = 'cp {top}/source {top}/run'\ncommand = ['sh', '{top}/run']");
    crate::write(folder.path().join("assignment.toml"), file);
    let lab = Lab::start(&["--assignment", &top.to_string()]).await;
    let snapshot = lab.play("put k v at 0");
    assert_eq!(clocks(&snapshot["snapshot"]), json!([["0:1"], [], []]));
    assert!(folder.path().join("run").is_file());
}
