//! A mosquitto of the test's own, and its two clients. One that the system runs does not matter.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use nix::sys::signal::Signal;
use serde_json::Value as Json;
use tempfile::TempDir;

use super::{Process, eventually, lasting_address};

/// It keeps its address and its saved sessions when it is started again.
pub struct Broker {
    pub process: Process,
    pub address: SocketAddr,
    directory: TempDir,
}

impl Broker {
    /// `settings` are lines of `mosquitto.conf`.
    pub fn start(settings: &str) -> Self {
        static PORT: AtomicU16 = AtomicU16::new(18_830);
        let address = lasting_address(PORT.fetch_add(1, Relaxed));
        let directory = TempDir::new().unwrap();
        // Started by root, it would become a user who cannot read the test's files.
        let text = format!(
            "user root\nallow_anonymous true\npersistence true\npersistence_location {}/\n\
             max_queued_messages 100000\nlistener {} {}\n{settings}\n",
            directory.path().display(),
            address.port(),
            address.ip(),
        );
        std::fs::write(directory.path().join("mosquitto.conf"), text).unwrap();
        Self { process: Self::run(&directory), address, directory }
    }

    fn run(directory: &TempDir) -> Process {
        let file = directory.path().join("mosquitto.conf");
        let process = Process::spawn(Command::new("/usr/sbin/mosquitto").arg("-c").arg(file));
        process.says(" running");
        process
    }

    fn database(&self) -> PathBuf {
        self.directory.path().join("mosquitto.db")
    }

    /// Has it save its sessions, for the first time.
    pub fn save(&self) {
        self.process.signal(Signal::SIGUSR1);
        eventually(|| self.database().exists().then_some(()));
    }

    pub fn stop(&mut self, signal: Signal) {
        self.process.signal(signal);
        self.process.exit_status();
    }

    pub fn start_again(&mut self) {
        self.process = Self::run(&self.directory);
    }

    /// Stops it, and starts it with these lines added to `mosquitto.conf`.
    pub fn restart_with(&mut self, settings: &str) {
        self.stop(Signal::SIGTERM);
        let file = self.directory.path().join("mosquitto.conf");
        std::fs::write(&file, std::fs::read_to_string(&file).unwrap() + settings).unwrap();
        self.start_again();
    }

    /// One of mosquitto's clients, with the options that lead here.
    pub fn client(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-V", "5", "-q", "1", "-h", &self.address.ip().to_string()]);
        command.args(["-p", &self.address.port().to_string()]);
        command
    }

    /// Returns once the broker has the message.
    pub fn publish(&self, topic: &str, payload: &str, flags: &[&str]) {
        let mut command = self.client("mosquitto_pub");
        assert!(command.args(["-t", topic, "-m", payload]).args(flags).status().unwrap().success());
    }

    /// Returns once it has had all that is retained. Its session outlives a restart of the broker.
    pub fn subscribe(&self) -> Subscriber {
        Subscriber(self.listen(&["-t", "plant/#", "-T", "plant/batch", "-F", "%r\t%E\t%t\t%p"]))
    }

    /// The same for the batches. Each is a line, with its topic, a tab, and its bytes in hexadecimal.
    pub fn subscribe_to_batches(&self) -> Process {
        self.listen(&["-t", "plant/batch", "-F", "%t\t%x"])
    }

    fn listen(&self, options: &[&str]) -> Process {
        let id = format!("watcher{}", fastrand::u64(..));
        let mut command = self.client("mosquitto_sub");
        command.args(options).args(["-c", "-i", &id, "-t", &id, "--retain-as-published"]);
        let process = Process::spawn(command.args(["-D", "connect", "receive-maximum", "10000"]));
        eventually(|| {
            self.publish(&id, "", &["-q", "0"]);
            process.lines_with(&id).pop()
        });
        process
    }

    /// What a newcomer is given for a topic under `plant/`.
    pub fn retained(&self, topic: &str) -> Option<String> {
        self.subscribe().on(topic).first().map(|message| message.payload.clone())
    }
}

/// A message as a subscriber got it.
#[derive(Clone, Debug)]
pub struct Heard {
    /// Without `plant/`.
    pub topic: String,
    pub payload: String,
    /// As it was published.
    pub is_retained: bool,
    /// The seconds that it had left.
    pub expiry: Option<u32>,
}

impl Heard {
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.payload).unwrap()
    }
}

/// It hears everything under `plant/`, but for the batches.
pub struct Subscriber(Process);

impl Subscriber {
    pub fn all(&self) -> Vec<Heard> {
        let read = |line: &String| {
            let fields: Vec<_> = line.splitn(4, '\t').collect();
            Heard {
                topic: fields[2].strip_prefix("plant/").unwrap().into(),
                payload: fields[3].into(),
                is_retained: fields[0] == "1",
                expiry: fields[1].parse().ok(),
            }
        };
        self.0.lines_with("\tplant/").iter().map(read).collect()
    }

    pub fn on(&self, topic: &str) -> Vec<Heard> {
        self.all().into_iter().filter(|message| message.topic == topic).collect()
    }

    /// Waits for the `count`th message on `topic` that has `text`.
    #[track_caller]
    pub fn nth(&self, count: usize, topic: &str, text: &str) -> Heard {
        eventually(|| {
            let messages = self.on(topic).into_iter();
            messages.filter(|message| message.payload.contains(text)).nth(count - 1)
        })
    }

    #[track_caller]
    pub fn hears(&self, topic: &str, text: &str) -> Heard {
        self.nth(1, topic, text)
    }
}
