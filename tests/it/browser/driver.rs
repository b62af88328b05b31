//! Headless Chromium, driven through `chromedriver` and `curl`. The lab's tests include this file too.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use dynamotest::{eventually, internal::Process};
use mydynamo::unstable::Ports;
use serde_json::{Value, json};

pub struct Browser {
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
    pub async fn visit(address: &str) -> Browser {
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
        browser.resize(1280, 720);
        browser.command("url", json!({ "url": format!("http://{address}/") }));
        browser
    }

    pub fn command(&self, path: &str, body: Value) -> Value {
        let reply = post(&format!("{}/{path}", self.session), Some(body));
        assert!(reply["error"].is_null(), "{path}: {reply}");
        reply
    }

    pub fn resize(&self, width: u32, height: u32) {
        let params =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.command(
            "goog/cdp/execute",
            json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": params }),
        );
    }

    pub fn on(&self, selector: &str, verb: &str, body: Value) {
        let found = self.command("element", json!({ "using": "css selector", "value": selector }));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.command(&format!("element/{id}/{verb}"), body);
    }

    pub fn click(&self, selector: &str) {
        self.on(selector, "click", json!({}));
    }

    pub fn enter(&self, selector: &str, text: &str) {
        self.on(selector, "clear", json!({}));
        self.on(selector, "value", json!({ "text": text }));
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.command(
            "execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
    }

    pub fn text(&self, selector: &str) -> String {
        let text = self.evaluate(&format!("document.querySelector({selector:?})?.textContent"));
        text.as_str().unwrap_or_default().into()
    }

    /// A JavaScript `property` of every element that matches.
    pub fn each(&self, selector: &str, property: &str) -> Vec<String> {
        let all = format!("[...document.querySelectorAll({selector:?})]");
        serde_json::from_value(self.evaluate(&format!("{all}.map((it) => it.{property})"))).unwrap()
    }

    pub async fn wait_for(&self, selector: &str, text: &str) {
        eventually(&format!("{selector} shows {text}"), async || {
            self.text(selector).contains(text)
        })
        .await;
    }

    pub fn screenshot(&self, name: &str) {
        if let Ok(folder) = std::env::var("SCREENSHOTS") {
            let png = BASE64_STANDARD
                .decode(post(&format!("{}/screenshot", self.session), None).as_str().unwrap());
            std::fs::write(format!("{folder}/{name}.png"), png.unwrap()).unwrap();
        }
    }
}
