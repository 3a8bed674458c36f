//! Headless Chromium, driven through its debugging pipe as a person would use it.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::PATIENCE;

/// No name resolves, so the browser reaches nothing but loopback's addresses.
const FLAGS: [&str; 10] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",
];

/// A script's function that gives the name by which a screen reader calls a control.
const NAME_OF: &str =
    "(control => control.ariaLabel ?? (control.labels?.[0] ?? control).innerText)";

/// A window's size, in CSS pixels.
#[derive(Clone, Copy)]
pub struct Screen {
    width: u32,
    height: u32,
}

impl Screen {
    pub const DESKTOP: Self = Self { width: 1280, height: 800 };
    pub const PHONE: Self = Self { width: 360, height: 740 };
}

/// A browser with one tab. It ends when it is dropped.
pub struct Browser {
    child: Child,
    replies: BufReader<ChildStdout>,
    session: Option<Value>,
    /// What the page's scripts have thrown and not caught.
    exceptions: Vec<Value>,
    _profile: TempDir,
}

impl Browser {
    pub fn open(url: &str, screen: Screen) -> Self {
        let profile = TempDir::new().unwrap();
        let mut child = Command::new("sh")
            .args(["-c", r#"exec timeout 300 chromium "$@" 3<&0 4>&1 >&2"#, "sh"])
            .args(FLAGS)
            .args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"))
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        let mut browser =
            Self { child, replies, session: None, exceptions: Vec::new(), _profile: profile };
        let tab = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let tab = json!({ "targetId": tab["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", tab)["sessionId"].take());
        let Screen { width, height } = screen;
        let metrics =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        browser.call("Emulation.setDeviceMetricsOverride", metrics);
        browser.call("Emulation.setFocusEmulationEnabled", json!({ "enabled": true }));
        browser.call("Runtime.enable", json!({}));
        browser.go_to(url);
        browser
    }

    pub fn go_to(&mut self, url: &str) {
        self.call("Page.navigate", json!({ "url": url }));
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        let mut call = json!({ "id": 1, "method": method, "params": params });
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        write!(self.child.stdin.as_ref().unwrap(), "{call}\0").expect("chromium is not running");
        for bytes in (&mut self.replies).split(0) {
            let mut message: Value = serde_json::from_slice(&bytes.unwrap()).unwrap();
            if message["id"] == 1 {
                return message["result"].take();
            }
            if message["method"] == "Runtime.exceptionThrown" {
                self.exceptions.push(message);
            }
        }
        panic!("chromium is not running");
    }

    /// A script's value, or that of its promise. Null if it throws.
    pub fn evaluate(&mut self, script: &str) -> Value {
        let call = json!({ "expression": script, "awaitPromise": true, "returnByValue": true });
        self.call("Runtime.evaluate", call)["result"]["value"].take()
    }

    /// The visible text of the first element that `selector` finds, with single spaces in it.
    pub fn text_of(&mut self, selector: &str) -> String {
        let text = self.evaluate(&format!("document.querySelector({selector:?}).innerText"));
        text.as_str().unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// Tries until `look` succeeds. A failure shows what the page had instead.
    #[track_caller]
    fn until(&mut self, what: &str, mut look: impl FnMut(&mut Self) -> bool) {
        let start = Instant::now();
        while !look(self) {
            assert!(self.exceptions.is_empty(), "the page threw {:?}", self.exceptions);
            assert!(start.elapsed() < PATIENCE, "no `{what}` in: {}", self.text_of("body"));
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// Waits for `text` anywhere on the page.
    #[track_caller]
    pub fn shows(&mut self, text: &str) {
        self.shows_in("body", text);
    }

    /// Waits for `text` in an element. Nothing may then stick out at the side of the window.
    #[track_caller]
    pub fn shows_in(&mut self, selector: &str, text: &str) {
        self.until(text, |browser| browser.text_of(selector).contains(text));
        let excess = "document.documentElement.scrollWidth - document.documentElement.clientWidth";
        assert_eq!(self.evaluate(excess), 0, "the page is too wide where it shows `{text}`");
    }

    /// Presses Tab, Enter or Escape.
    pub fn press(&mut self, key: &str) {
        self.send_key(key, &["keyDown", "keyUp"], false);
    }

    /// Sends the repeats of a key that has not been let go.
    pub fn hold(&mut self, key: &str) {
        self.send_key(key, &["keyDown"; 8], true);
    }

    fn send_key(&mut self, key: &str, kinds: &[&str], is_repeat: bool) {
        let (code, text) = match key {
            "Tab" => (9, ""),
            "Enter" => (13, "\r"),
            "Escape" => (27, ""),
            _ => panic!("the key {key} is not known"),
        };
        for kind in kinds {
            let event = json!({ "type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text, "autoRepeat": is_repeat });
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    /// Types into whatever has the focus.
    pub fn type_text(&mut self, text: &str) {
        for character in text.chars() {
            let event = json!({ "type": "keyDown", "key": character, "text": character });
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    /// The name of the control that has the focus.
    pub fn focus(&mut self) -> Value {
        self.evaluate(&format!("{NAME_OF}(document.activeElement)"))
    }

    /// Presses Tab until the control with this name has the focus.
    #[track_caller]
    pub fn tab_to(&mut self, name: &str) {
        self.until(name, |browser| {
            let is_there = browser.focus() == name;
            if !is_there {
                browser.press("Tab");
            }
            is_there
        });
    }

    /// Follows a link or presses a button, by keyboard, once it is available.
    #[track_caller]
    pub fn choose(&mut self, name: &str) {
        self.tab_to(name);
        self.until(name, |browser| {
            browser.evaluate("document.activeElement.ariaDisabled") != "true"
        });
        self.press("Enter");
    }

    /// Clicks twice on the spot where the button with this name is.
    pub fn double_click(&mut self, name: &str) {
        let place = self.evaluate(&format!(
            "[...document.querySelectorAll('button')].find(button => {NAME_OF}(button) === {name:?})
                .getBoundingClientRect().toJSON()"
        ));
        let [x, y] = ["x", "y"].map(|axis| place[axis].as_f64().unwrap() + 10.0);
        for count in [1, 2] {
            for kind in ["mousePressed", "mouseReleased"] {
                let event =
                    json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": count });
                self.call("Input.dispatchMouseEvent", event);
            }
        }
    }

    pub fn set_time_zone(&mut self, zone: &str) {
        self.call("Emulation.setTimezoneOverride", json!({ "timezoneId": zone }));
    }

    pub fn save_downloads_in(&mut self, directory: &std::path::Path) {
        let behaviour = json!({ "behavior": "allow", "downloadPath": directory });
        self.call("Browser.setDownloadBehavior", behaviour);
    }

    /// Runs `script` in each page that is loaded from now on, before the page's own.
    pub fn prepare_pages(&mut self, script: &str) {
        self.call("Page.enable", json!({}));
        self.call("Page.addScriptToEvaluateOnNewDocument", json!({ "source": script }));
    }
}

impl Drop for Browser {
    /// Waiting closes the pipe, and that ends it.
    fn drop(&mut self) {
        let _ = self.child.wait();
    }
}
