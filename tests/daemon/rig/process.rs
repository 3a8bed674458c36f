//! The program under test, running.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::time::{clock_getcpuclockid, clock_gettime};
use nix::unistd::{Pid, geteuid};
use tempfile::TempDir;

use super::{PATIENCE, eventually};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_pnet-gateway");
const NOBODY: u32 = 65534;

/// Runs a command to its end, and gives its exit status, its output and its errors.
pub fn command(line: &str) -> (i32, String, String) {
    let output = Command::new(PROGRAM).args(line.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

pub fn set_mode(path: &Path, mode: u32) {
    std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
}

/// Whether a thread's file `syscall` shows a call that sleeps until something happens.
fn is_a_wait(call: &str) -> bool {
    let fields: Vec<_> = call.split(' ').collect();
    let argument = |index: usize| u64::from_str_radix(&fields[index][2..], 16).unwrap();
    match fields[0].parse() {
        Ok(libc::SYS_futex) => {
            let operation = argument(2) as i32 & libc::FUTEX_CMD_MASK;
            [libc::FUTEX_WAIT, libc::FUTEX_WAIT_BITSET].contains(&operation)
        }
        // With no time to wait, these only look for events in between other work.
        #[cfg(target_arch = "x86_64")]
        Ok(libc::SYS_epoll_wait) => argument(4) != 0,
        Ok(libc::SYS_epoll_pwait) => argument(4) != 0,
        Ok(libc::SYS_ppoll | libc::SYS_clock_nanosleep | libc::SYS_restart_syscall) => true,
        _ => false,
    }
}

/// It is killed when dropped. Its output and its log are kept together.
pub struct Process {
    child: Child,
    log: Arc<(Mutex<Log>, Condvar)>,
    /// Its `TMPDIR`, since it cannot tidy up when it is killed.
    _scratch: TempDir,
}

/// What a process has printed.
#[derive(Default)]
struct Log {
    lines: Vec<String>,
    has_ended: bool,
}

impl Process {
    pub fn start(line: &str) -> Self {
        Self::spawn(Command::new(PROGRAM).args(line.split(' ')))
    }

    pub fn spawn(command: &mut Command) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        let scratch = TempDir::new().unwrap();
        command.env("TMPDIR", scratch.path());
        let child = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        let log = Arc::new((Mutex::new(Log::default()), Condvar::new()));
        let shared = log.clone();
        std::thread::spawn(move || {
            for line in BufReader::new(reader).split(b'\n').map_while(Result::ok) {
                shared.0.lock().unwrap().lines.push(String::from_utf8_lossy(&line).into_owned());
                shared.1.notify_all();
            }
            shared.0.lock().unwrap().has_ended = true;
            shared.1.notify_all();
        });
        Self { child, log, _scratch: scratch }
    }

    pub fn lines_with(&self, text: &str) -> Vec<String> {
        self.log
            .0
            .lock()
            .unwrap()
            .lines
            .iter()
            .filter(|line| line.contains(text))
            .cloned()
            .collect()
    }

    /// Waits for the `count`th line with `text`.
    #[track_caller]
    pub fn nth_line(&self, count: usize, text: &str) -> String {
        let find = |lines: &[String]| {
            lines.iter().filter(|line| line.contains(text)).nth(count - 1).cloned()
        };
        let (log, news) = &*self.log;
        let waited = news.wait_timeout_while(log.lock().unwrap(), PATIENCE, |log| {
            !log.has_ended && find(&log.lines).is_none()
        });
        let lines = waited.unwrap().0.lines.clone();
        find(&lines).unwrap_or_else(|| panic!("no line with `{text}` in:\n{}", lines.join("\n")))
    }

    /// Waits for a line with `text`, and gives what follows that.
    #[track_caller]
    pub fn says(&self, text: &str) -> String {
        self.nth_line(1, text).split_once(text).unwrap().1.to_owned()
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    /// Keeps every thread from running during `action`.
    pub fn hold_up(&self, action: impl FnOnce()) {
        self.signal(Signal::SIGSTOP);
        waitpid(self.pid(), Some(WaitPidFlag::WUNTRACED)).unwrap();
        action();
        self.signal(Signal::SIGCONT);
    }

    /// Whether every thread of a process that is held up was waiting for something to happen.
    pub fn was_idle(&self) -> bool {
        self.threads().all(|thread| {
            // A thread that has just ended has no file.
            std::fs::read_to_string(thread.join("syscall")).map_or(true, |call| is_a_wait(&call))
        })
    }

    /// The directory of each thread, under `/proc`.
    fn threads(&self) -> impl Iterator<Item = PathBuf> {
        let entries = std::fs::read_dir(format!("/proc/{}/task", self.pid())).unwrap();
        entries.map(|entry| entry.unwrap().path())
    }

    /// The processor time of each thread so far, in clock ticks.
    pub fn ticks_by_thread(&self) -> HashMap<PathBuf, u64> {
        let ticks = |thread: PathBuf| {
            let statistics = std::fs::read_to_string(thread.join("stat")).ok()?;
            let after_name = statistics.rsplit_once(") ")?.1;
            let user_and_system = after_name.split(' ').skip(11).take(2);
            Some((thread, user_and_system.map(|field| field.parse::<u64>().unwrap()).sum()))
        };
        self.threads().filter_map(ticks).collect()
    }

    pub fn processor_time(&self) -> Duration {
        clock_getcpuclockid(self.pid()).and_then(clock_gettime).unwrap().into()
    }

    pub fn open_files(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.pid())).unwrap().count()
    }

    pub fn thread(&self, name: &str) -> Pid {
        let has_name = |path: &PathBuf| {
            std::fs::read_to_string(path.join("comm")).is_ok_and(|found| found.trim() == name)
        };
        let path = self.threads().find(has_name).unwrap();
        Pid::from_raw(path.file_name().unwrap().to_str().unwrap().parse().unwrap())
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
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
    directory: TempDir,
}

impl Gateway {
    /// Adds a listener for metrics, and a timeout that no slow machine reaches unless there is one.
    pub fn start(config: &str) -> Self {
        Self::launch(config, |_| Command::new(PROGRAM))
    }

    /// The same, as a user to whom permissions apply.
    pub fn unprivileged(config: &str) -> Self {
        if !geteuid().is_root() {
            return Self::start(config);
        }
        Self::launch(config, |directory| {
            // The build may be out of that user's reach. A copy written by this process could be
            // open in another test's child, and so be too busy to run.
            let copy = directory.join("pnet-gateway");
            assert!(Command::new("install").arg(PROGRAM).arg(&copy).status().unwrap().success());
            set_mode(directory, 0o755);
            set_mode(&directory.join("gateway.toml"), 0o644);
            let mut command = Command::new(copy);
            command.uid(NOBODY).gid(NOBODY);
            command
        })
    }

    /// The same, in the process of a shell that has run `script`.
    pub fn after(script: &str, config: &str) -> Self {
        Self::launch(config, |_| {
            let mut command = Command::new("sh");
            command.args(["-c", &format!("{script}; exec \"$0\" \"$@\""), PROGRAM]);
            command
        })
    }

    pub fn reload(&self, config: &str) {
        Self::write(&self.directory, config);
        self.process.signal(Signal::SIGHUP);
    }

    /// Has `pnet-gateway reload` put a file in force. Gives its exit status and its complaints.
    pub fn reload_and_wait(&self, config: &str) -> (i32, String) {
        Self::write(&self.directory, config);
        let socket = self.directory.path().join("control");
        let (status, _, errors) =
            super::command(&format!("reload --control-socket {}", socket.display()));
        (status, errors)
    }

    /// Its configuration.
    pub fn file(&self) -> PathBuf {
        self.directory.path().join("gateway.toml")
    }

    /// What `/status.json` holds.
    pub fn status(&self) -> serde_json::Value {
        serde_json::from_str(&self.get("/status.json").1).unwrap()
    }

    /// Waits for a sentence in `problems` that has `text`.
    #[track_caller]
    pub fn problem(&self, text: &str) -> String {
        eventually(|| {
            let problems = self.status()["problems"].take();
            let mut sentences = problems.as_array()?.iter().filter_map(|problem| problem.as_str());
            sentences.find(|sentence| sentence.contains(text)).map(String::from)
        })
    }

    fn write(directory: &TempDir, config: &str) -> PathBuf {
        let file = directory.path().join("gateway.toml");
        let timeout =
            if config.contains("[gateway]") { "" } else { "[gateway]\ntimeout = \"30s\"" };
        let metrics = if config.contains("[metrics]\nlisten") {
            ""
        } else {
            "[metrics]\nlisten = \"127.0.0.1:0\""
        };
        let text = format!("{config}\n{timeout}\n{metrics}\n");
        std::fs::write(&file, text).unwrap();
        file
    }

    pub fn launch(config: &str, program: impl FnOnce(&Path) -> Command) -> Self {
        let directory = TempDir::new().unwrap();
        let file = Self::write(&directory, config);
        let mut command = program(directory.path());
        command.env("PNET_CONTROL_SOCKET", directory.path().join("control"));
        let process = Process::spawn(command.args(["run", "--config"]).arg(file));
        Self { process, directory }
    }

    /// The same, once every port is up.
    pub fn ready(config: &str) -> Self {
        let gateway = Self::start(config);
        eventually(|| (gateway.get("/healthz").0 == 200).then_some(()));
        // A test may hold the process up at once, and still needs the addresses from its log.
        if let count @ 1.. = config.matches("[[udp]]").count() {
            gateway.process.nth_line(count, ": listening on ");
        }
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
        let mut stream = TcpStream::connect(self.http()).unwrap();
        let mut reply = String::new();
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut reply).unwrap();
        (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    /// The sum of the series whose lines hold all of `parts`.
    pub fn metric(&self, parts: &[&str]) -> f64 {
        let text = self.get("/metrics").1;
        let series = text
            .lines()
            .filter(|line| !line.starts_with('#') && parts.iter().all(|part| line.contains(part)));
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

impl Process {
    /// The most bytes that it has had resident.
    pub fn peak_memory(&self) -> usize {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let kibibytes = status.split_once("VmHWM:").unwrap().1.split_whitespace().next();
        kibibytes.unwrap().parse::<usize>().unwrap() << 10
    }
}
