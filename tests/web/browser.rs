//! Headless Chromium over WebDriver. It can reach nothing but 127.0.0.1.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{PATIENCE, Running, poll};

pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";
pub const END: &str = "\u{e010}";
pub const HOME: &str = "\u{e011}";
pub const UP: &str = "\u{e013}";
pub const RIGHT: &str = "\u{e014}";

const FLAGS: [&str; 10] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

pub struct Browser {
    agent: ureq::Agent,
    session: String,
    _driver: Running,
    _profile: tempfile::TempDir,
}

impl Browser {
    pub fn open(url: &str) -> Browser {
        let path = std::env::var_os("PATH").unwrap();
        let chromium = std::env::split_paths(&path).map(|folder| folder.join("chromium")).find(|file| file.is_file());
        let profile = tempfile::tempdir().unwrap();
        let driver = Running::spawn(Command::new("chromedriver").arg("--port=0").env("TMPDIR", profile.path()));
        let port: u16 = driver.wait("chromedriver", || {
            driver.output().split_once("started successfully on port ")?.1.split_once('.')?.0.parse().ok()
        });
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
        let session = format!("http://127.0.0.1:{port}/session");
        let mut browser = Browser { agent, session, _driver: driver, _profile: profile };

        // Chromium's sandbox does not start as root.
        let flags: Vec<_> =
            FLAGS.into_iter().chain(rustix::process::geteuid().is_root().then_some("--no-sandbox")).collect();
        let options = json!({"binary": chromium.expect("this test needs chromium on PATH"), "args": flags});
        let wanted = json!({"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}});
        let started = browser.post("", &json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session += &format!("/{}", started["sessionId"].as_str().unwrap());
        browser.resize(1440);
        browser.post("/url", &json!({"url": url}));
        browser
    }

    #[track_caller]
    fn post(&self, path: &str, body: &Value) -> Value {
        let mut response = self.agent.post(format!("{}{path}", self.session)).send(body.to_string()).unwrap();
        let text = response.body_mut().read_to_string().unwrap();
        assert_eq!(response.status(), 200, "{path} {body}: {text}");
        serde_json::from_str::<Value>(&text).unwrap()["value"].take()
    }

    /// The value of an expression, in which `$` and `$$` select elements.
    #[track_caller]
    pub fn value(&self, expression: &str) -> Value {
        let helpers = "const $ = (s) => document.querySelector(s), $$ = (s) => [...document.querySelectorAll(s)];";
        self.post("/execute/sync", &json!({"script": format!("{helpers} return {expression};"), "args": []}))
    }

    /// Waits until the element shows this text, and returns all that it shows.
    #[track_caller]
    pub fn wait_text(&self, selector: &str, text: &str) -> String {
        let shown = || self.value(&format!("$({selector:?})?.innerText ?? ''")).as_str().unwrap().to_owned();
        poll(|| Some(shown()).filter(|shown| shown.contains(text)))
            .unwrap_or_else(|| panic!("{selector} shows {:?}, not {text:?}; {:?}", shown(), self.console()))
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        let found = self.post("/element", &json!({"using": "css selector", "value": selector}));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.post(&format!("/element/{id}/click"), &json!({}));
    }

    pub fn press(&self, keys: &str) {
        let strokes = keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|way| json!({"type": way, "value": key})));
        let keyboard = json!({"type": "key", "id": "keyboard", "actions": strokes.collect::<Vec<_>>()});
        self.post("/actions", &json!({"actions": [keyboard]}));
    }

    pub fn resize(&self, width: u32) {
        let size = json!({"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false});
        self.post("/goog/cdp/execute", &json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": size}));
    }

    pub fn prefer(&self, scheme: &str) {
        let media = json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]});
        self.post("/goog/cdp/execute", &json!({"cmd": "Emulation.setEmulatedMedia", "params": media}));
    }

    /// What the console has shown since the last call: script errors, failed loads and breaches of the policy.
    pub fn console(&self) -> Vec<String> {
        let entries = self.post("/se/log", &json!({"type": "browser"}));
        entries.as_array().unwrap().iter().map(|entry| entry["message"].to_string()).collect()
    }
}

impl Drop for Browser {
    /// Ending the session ends Chromium, which killing its driver would not.
    fn drop(&mut self) {
        let _ = self.agent.delete(&self.session).call();
    }
}
