//! The program under test, running.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::{Arc, Condvar, Mutex};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::{PATIENCE, eventually};

const PROGRAM: &str = env!("CARGO_BIN_EXE_pnet-gateway");

/// Runs a command to its end, and gives its exit status, its output and its errors.
pub fn command(line: &str) -> (i32, String, String) {
    let output = Command::new(PROGRAM).args(line.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

/// It is killed when dropped. Its output and its log are kept together.
pub struct Process {
    child: Child,
    lines: Arc<(Mutex<Vec<String>>, Condvar)>,
}

impl Process {
    pub fn start(line: &str) -> Self {
        Self::spawn(Command::new(PROGRAM).args(line.split(' ')))
    }

    pub fn spawn(command: &mut Command) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        let child = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        let lines = Arc::new((Mutex::new(Vec::new()), Condvar::new()));
        let shared = lines.clone();
        std::thread::spawn(move || {
            for line in BufReader::new(reader).split(b'\n').map_while(Result::ok) {
                shared.0.lock().unwrap().push(String::from_utf8_lossy(&line).into_owned());
                shared.1.notify_all();
            }
        });
        Self { child, lines }
    }

    pub fn lines_with(&self, text: &str) -> Vec<String> {
        self.lines.0.lock().unwrap().iter().filter(|it| it.contains(text)).cloned().collect()
    }

    /// Waits for the `count`th line with `text`.
    #[track_caller]
    pub fn nth_line(&self, count: usize, text: &str) -> String {
        let find =
            |lines: &[String]| lines.iter().filter(|it| it.contains(text)).nth(count - 1).cloned();
        let (lines, news) = &*self.lines;
        let waited =
            news.wait_timeout_while(lines.lock().unwrap(), PATIENCE, |it| find(it).is_none());
        let lines = waited.unwrap().0.clone();
        find(&lines).unwrap_or_else(|| panic!("no line with `{text}` in:\n{}", lines.join("\n")))
    }

    /// Waits for a line with `text`, and gives what follows that.
    #[track_caller]
    pub fn says(&self, text: &str) -> String {
        self.nth_line(1, text).split_once(text).unwrap().1.to_owned()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn exit_status(&mut self) -> Option<i32> {
        eventually(|| self.child.try_wait().unwrap()).code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Gateway {
    pub process: Process,
    _directory: TempDir,
}

impl Gateway {
    /// Adds a listener for metrics, and a timeout that no slow machine reaches unless there is one.
    pub fn start(config: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let file = directory.path().join("gateway.toml");
        let timeout =
            if config.contains("[gateway]") { "" } else { "[gateway]\ntimeout = \"30s\"" };
        let text = format!("{config}\n{timeout}\n[metrics]\nlisten = \"127.0.0.1:0\"\n");
        std::fs::write(&file, text).unwrap();
        Self {
            process: Process::start(&format!("run --config {}", file.display())),
            _directory: directory,
        }
    }

    /// The same, once every port is up.
    pub fn ready(config: &str) -> Self {
        let gateway = Self::start(config);
        eventually(|| (gateway.get("/healthz").0 == 200).then_some(()));
        gateway
    }

    #[track_caller]
    pub fn address(&self, port: u8) -> SocketAddr {
        self.process.says(&format!("port {port}: listening on ")).parse().unwrap()
    }

    #[track_caller]
    pub fn http(&self) -> SocketAddr {
        self.process.says("http://").split('/').next().unwrap().parse().unwrap()
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        let (mut stream, mut reply) = (TcpStream::connect(self.http()).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut reply).unwrap();
        (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    /// The sum of the series whose lines hold all of `parts`.
    pub fn metric(&self, parts: &[&str]) -> f64 {
        let text = self.get("/metrics").1;
        let series = text
            .lines()
            .filter(|it| !it.starts_with('#') && parts.iter().all(|part| it.contains(part)));
        series.map(|line| line.rsplit_once(' ').unwrap().1.parse::<f64>().unwrap()).sum()
    }
}

/// `pnet-gateway sim`, reporting in JSON.
pub struct Sim {
    pub process: Process,
    pub device: PathBuf,
}

impl Sim {
    pub fn start(flags: &str) -> Self {
        let process = Process::start(format!("sim --json {flags}").trim());
        let ready: serde_json::Value = serde_json::from_str(&process.nth_line(1, "ready")).unwrap();
        Self { process, device: ready["device"].as_str().unwrap().into() }
    }

    pub fn events(&self, text: &str) -> Vec<serde_json::Value> {
        let lines = self.process.lines_with(text);
        lines.iter().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}
