//! Follows a guide as its reader would, in a directory and on addresses of its own.
//!
//! - In a `console` block, each line after `$ ` is typed, and must print what follows it.
//!   `sim`, `run` and the sample cable keep running. Typing one again first stops the earlier one.
//! - Any other block is a file's text, if the sentence before it is one of those in `Reader::edit`.
//! - A guide says where it starts, in one of the phrases in `Reader::prepare_for`.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::shown::Placeholders;
use crate::rig::*;

/// The ports that the guides and `init` name.
const PORTS: [&str; 6] = ["34378", "34379", "34380", "9378", "9380", "5020"];

/// Where the package has the manual.
const INSTALLED_MANUAL: &str = "/usr/share/doc/pnet-gateway/docs";
const MANUAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs");

pub struct Reader {
    /// By `sim` or `cable`, or by the whole command of a `run`.
    running: HashMap<String, Process>,
    directory: TempDir,
    /// What stands in for the first of `PORTS`. The others follow it.
    first_port: u16,
    placeholders: Placeholders,
}

/// The text of a page of the manual.
pub fn page(name: &str) -> String {
    fs::read_to_string(Path::new(MANUAL).join(name)).unwrap()
}

/// A page up to one of its headings.
pub fn before<'a>(page: &'a str, heading: &str) -> &'a str {
    page.split_once(heading).expect(heading).0
}

/// The contents of a page's blocks in one language.
pub fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

impl Reader {
    /// Each test needs a `first_port` of its own, ten apart from the others.
    pub fn new(first_port: u16) -> Self {
        let directory = TempDir::new().unwrap();
        let placeholders = Placeholders::default();
        Self { running: HashMap::new(), directory, first_port, placeholders }
    }

    /// One who has followed a guide, from where that says that it starts.
    pub fn having_followed(first_port: u16, guide: &str) -> Self {
        let mut reader = Self::new(first_port);
        reader.prepare_for(guide);
        reader.follow(guide);
        reader
    }

    /// Does what a guide expects to have been done.
    pub fn prepare_for(&mut self, guide: &str) {
        let guide = guide.replace('\n', " ");
        if guide.contains("step 2 of [the guide to a spreadsheet]") {
            let earlier = page("spreadsheet.md");
            self.prepare_for(&earlier);
            self.follow(before(&earlier, "## 3."));
        } else if guide.contains("step 1 of [the rehearsal]") {
            self.follow(before(&page("rehearsal.md"), "## 2."));
        } else {
            assert!(guide.contains("Start from [the rehearsal]"), "where does this start? {guide}");
            self.follow(&page("rehearsal.md"));
        }
    }

    pub fn follow(&mut self, page: &str) {
        let pieces: Vec<_> = page.split("```").collect();
        for pair in pieces.chunks_exact(2) {
            let (language, block) = pair[1].split_once('\n').unwrap();
            if language == "console" {
                for step in format!("\n{block}").split("\n$ ").skip(1) {
                    let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
                    self.enter(line, shown);
                }
            } else {
                let paragraph = pair[0].trim_end().rsplit("\n\n").next().unwrap();
                self.edit(&paragraph.replace('\n', " "), block);
            }
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Does with `block` what the paragraph before it asks for, if anything.
    pub fn edit(&self, paragraph: &str, block: &str) {
        let file_after = |words: &str| {
            let name = paragraph.split_once(words)?.1.split('`').nth(1)?;
            Some(self.path(name))
        };
        let block = self.placeholders.fill_in(&self.localise(block));
        if let Some(file) = file_after("Save this as") {
            fs::write(file, block).unwrap();
        } else if let Some(file) = file_after("Add this to the end of") {
            fs::write(&file, fs::read_to_string(&file).unwrap() + "\n" + &block).unwrap();
        } else if let Some(file) = file_after("Add this to") {
            let table = paragraph.rsplit('`').nth(1).unwrap();
            let text = fs::read_to_string(&file).unwrap();
            let (before, after) = text.split_once(&format!("\n{table}\n")).expect(table);
            fs::write(&file, format!("{before}\n{table}\n{block}{after}")).unwrap();
        } else if let Some(file) = file_after("Change this line in") {
            let key = block.split_inclusive('=').next().unwrap();
            let text = fs::read_to_string(&file).unwrap();
            let old = text.lines().find(|line| line.starts_with(key)).expect(key);
            fs::write(&file, text.replace(old, block.trim_end())).unwrap();
        }
    }

    /// Types `line` until it prints `shown`, since a gateway may be starting, or the machine busy.
    /// The command must fail if an error is shown, and succeed otherwise.
    pub fn enter(&mut self, line: &str, shown: &str) {
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["pnet-gateway", "sim", ..] => self.keep_running("sim", line, "[[serial]]"),
            ["pnet-gateway", "run", ..] => self.keep_running(line, line, "port 2 is up"),
            ["python3", program, ..] if program.ends_with("/cable.py") => {
                self.keep_running("cable", line, "until Ctrl-C");
            }
            ["pnet-gateway", "init", ..] => self.init(line, shown),
            _ => self.repeat(line, shown, || {}),
        }
    }

    fn keep_running(&mut self, name: &str, line: &str, sign_of_life: &str) {
        if let Some(mut earlier) = self.running.remove(name) {
            earlier.signal(Signal::SIGINT);
            earlier.exit_status();
        }
        let process = Process::spawn(&mut self.shell(&format!("exec {line}")));
        process.says(sign_of_life);
        self.running.insert(name.into(), process);
    }

    fn init(&mut self, line: &str, shown: &str) {
        let file = self.path("gateway.toml");
        self.repeat(line, shown, || {
            drop(fs::remove_file(&file));
            drop(fs::remove_file(file.with_extension("csv")));
        });
        fs::write(&file, self.with_own_addresses(&fs::read_to_string(&file).unwrap())).unwrap();
    }

    fn repeat(&mut self, line: &str, shown: &str, prepare: impl Fn()) {
        let start = Instant::now();
        loop {
            prepare();
            let output = self.shell(&format!("exec 2>&1; {line}")).output().unwrap();
            let printed = String::from_utf8(output.stdout).unwrap();
            let ended_as_shown = output.status.success() != shown.contains("error: ");
            if ended_as_shown && self.placeholders.is_shown(&printed, shown) {
                return;
            }
            assert!(start.elapsed() < PATIENCE, "$ {line}\n{printed}\nThe guide shows:\n{shown}");
            std::thread::sleep(Duration::from_millis(200));
        }
    }

    /// A shell that finds the program under test as `pnet-gateway`.
    fn shell(&self, script: &str) -> Command {
        let programs = Path::new(PROGRAM).parent().unwrap().display();
        let mut shell = Command::new("sh");
        shell.args(["-c", &self.localise(script)]).current_dir(&self.directory);
        shell.env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap()));
        shell
    }

    fn localise(&self, text: &str) -> String {
        let text = self.with_own_addresses(text).replace(INSTALLED_MANUAL, MANUAL);
        text.replace("/tmp/pnet-bus", self.path("bus").to_str().unwrap())
    }

    fn with_own_addresses(&self, text: &str) -> String {
        let mut text = text.replace("[::]:0", "127.0.0.1:0");
        for (port, own_port) in PORTS.into_iter().zip(self.first_port..) {
            let own = lasting_address(own_port);
            text = text.replace(&format!("127.0.0.1:{port}"), &own.to_string());
            // Python and mbpoll take the port and the host apart.
            let own_pair = format!(r#"("{}", {own_port})"#, own.ip());
            text = text.replace(&format!(r#"("127.0.0.1", {port})"#), &own_pair);
            let option = format!("-p {port}");
            if text.contains(&option) {
                text = text.replace(&option, &format!("-p {own_port}"));
                text = text.replace("127.0.0.1", &own.ip().to_string());
            }
        }
        text
    }
}
