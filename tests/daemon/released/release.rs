//! The data of a release, and how it is recorded and compared.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Once;
use std::{env, fs};

use serde_json::Value;
use tempfile::TempDir;

use super::json::{Comparison, parse};
use crate::rig::{Process, set_mode};

const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released");

/// The test keys. Each has a `.key` file, and a `.pub` file with what `keygen` printed.
pub const KEYS: [&str; 2] = ["test-gateway", "test-peer"];

/// One release's data, and the program that is held to it or recorded.
pub struct Release {
    data: PathBuf,
    program: PathBuf,
    is_recording: bool,
    /// Holds a copy of the data. The program runs here, so that its output names no other place.
    workspace: TempDir,
}

/// Every release, or only the one that is being recorded.
pub fn releases() -> Vec<Release> {
    if let Some(commit) = env::var_os("RECORD_RELEASE") {
        static MAKE_KEYS: Once = Once::new();
        let program = env::var_os("RECORD_PROGRAM").expect("RECORD_PROGRAM names the binary");
        let program = fs::canonicalize(program).unwrap();
        let data = Path::new(RELEASES).join(commit);
        MAKE_KEYS.call_once(|| make_missing_keys(&program, &data));
        return vec![Release::new(data, program, true)];
    }
    let program = env!("CARGO_BIN_EXE_pnet-gateway");
    let directories = entries(RELEASES.as_ref()).filter(|path| path.is_dir());
    let all: Vec<_> = directories.map(|data| Release::new(data, program.into(), false)).collect();
    assert!(!all.is_empty(), "{RELEASES} holds no release");
    all
}

fn entries(directory: &Path) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path())
}

fn make_missing_keys(program: &Path, data: &Path) {
    for name in KEYS {
        let key = data.join(name).with_extension("key");
        if !key.exists() {
            let output = Command::new(program).arg("keygen").arg(&key).output().unwrap();
            assert!(output.status.success(), "{output:?}");
            fs::write(key.with_extension("pub"), output.stdout).unwrap();
        }
    }
}

impl Release {
    fn new(data: PathBuf, program: PathBuf, is_recording: bool) -> Self {
        let workspace = TempDir::new().unwrap();
        for file in entries(&data) {
            let copy = workspace.path().join(file.file_name().unwrap());
            fs::copy(file, &copy).unwrap();
            // Git does not keep the mode that a key needs.
            set_mode(&copy, 0o600);
        }
        Self { data, program, is_recording, workspace }
    }

    /// Where the program finds or leaves the file that it knows as `name`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.workspace.path().join(name)
    }

    /// The text of one of the release's files.
    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// The bytes of one of the release's files.
    pub fn bytes(&self, name: &str) -> Vec<u8> {
        let file = self.data.join(name);
        fs::read(&file).unwrap_or_else(|error| panic!("{}: {error}", file.display()))
    }

    /// The program, with the words of `line` as its arguments.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(&self.program);
        command.args(line.split_whitespace());
        command.current_dir(&self.workspace);
        command
    }

    pub fn start(&self, line: &str) -> Process {
        Process::spawn(&mut self.command(line))
    }

    /// Runs a command to its end, and gives its exit status and its standard output.
    pub fn run(&self, line: &str) -> (i32, String) {
        let output = self.command(line).output().unwrap();
        (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
    }

    /// Stores a file if the release is being recorded, and otherwise does nothing.
    pub fn record(&self, name: &str, content: impl AsRef<[u8]>) {
        if self.is_recording {
            fs::write(self.data.join(name), content).unwrap();
        }
    }

    /// Fails unless each line of the file `name` is among `today`'s.
    #[track_caller]
    pub fn expect_lines(&self, name: &str, today: &[String]) {
        self.record(name, today.join("\n") + "\n");
        let released: Vec<_> = self.text(name).lines().map(String::from).collect();
        self.expect_facts(name, &released, today);
    }

    /// Fails unless all that the file `name` holds is in `today`'s JSON.
    #[track_caller]
    pub fn expect_json(&self, name: &str, comparison: Comparison, today: &Value) {
        self.record(name, format!("{today:#}\n"));
        let released = comparison.facts(&parse(&self.text(name)));
        self.expect_facts(name, &released, &comparison.facts(today));
    }

    /// Fails unless all that was `released` in the file `name` still holds `today`.
    #[track_caller]
    pub fn expect_facts(&self, name: &str, released: &[String], today: &[String]) {
        assert!(!released.is_empty(), "{name} holds nothing");
        let lost = missing(released, today);
        assert!(
            lost.is_empty(),
            "today's build breaks {}\n\nno longer there:\n{}\n\nnew:\n{}",
            self.data.join(name).display(),
            lost.join("\n"),
            missing(today, released).join("\n"),
        );
    }
}

/// The lines of `wanted` that are not in `found`, each once.
fn missing<'a>(wanted: &'a [String], found: &[String]) -> Vec<&'a str> {
    let wanted: BTreeSet<_> = wanted.iter().map(String::as_str).collect();
    let found: BTreeSet<_> = found.iter().map(String::as_str).collect();
    wanted.into_iter().filter(|line| !found.contains(line)).collect()
}
