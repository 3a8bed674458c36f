//! HTTP by hand, so that a test can send anything, and stop anywhere.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value as Json;

use crate::rig::PATIENCE;

/// A request that can be sent any number of times.
#[derive(Clone)]
pub struct Request {
    to: SocketAddr,
    line: String,
    headers: Vec<(&'static str, String)>,
    body: String,
}

pub fn connect(to: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(to).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

impl Request {
    pub fn new(to: SocketAddr, method: &str, path: &str) -> Self {
        let line = format!("{method} {path} HTTP/1.1");
        Self { to, line, headers: vec![("Host", to.to_string())], body: String::new() }
    }

    pub fn without(mut self, header: &str) -> Self {
        self.headers.retain(|(name, _)| *name != header);
        self
    }

    /// Adds a header, or replaces it.
    pub fn with(self, header: &'static str, value: impl ToString) -> Self {
        let mut request = self.without(header);
        request.headers.push((header, value.to_string()));
        request
    }

    pub fn json(self, body: impl ToString) -> Self {
        let body = body.to_string();
        let request = self.with("Content-Type", "application/json");
        Self { body: body.clone(), ..request.with("Content-Length", body.len()) }
    }

    pub fn token(self, token: &str) -> Self {
        self.with("Authorization", format!("Bearer {token}"))
    }

    pub fn key(self, key: &str) -> Self {
        self.with("Idempotency-Key", key)
    }

    pub fn text(&self) -> String {
        let headers = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n"));
        format!("{}\r\n{}\r\n{}", self.line, headers.collect::<String>(), self.body)
    }

    /// Sends all but its last so many bytes.
    pub fn send_all_but(&self, bytes: usize) -> TcpStream {
        let mut stream = connect(self.to);
        let text = self.text();
        stream.write_all(&text.as_bytes()[..text.len() - bytes]).unwrap();
        stream
    }

    /// Sends it, and does not wait.
    pub fn send(&self) -> TcpStream {
        self.send_all_but(0)
    }

    #[track_caller]
    pub fn answer(&self) -> Answer {
        Answer::on(self.send())
    }
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

impl Answer {
    /// Reads until the gateway closes the connection.
    #[track_caller]
    pub fn on(mut stream: impl Read) -> Self {
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").expect("an answer");
        Self { status: head[9..12].parse().unwrap(), head: head.to_lowercase(), body: body.into() }
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("no JSON in {self:?}"))
    }

    /// Its status, then any outcome and any code: `409 not_done id_reused`.
    #[track_caller]
    pub fn verdict(&self) -> String {
        let json = self.json();
        assert_eq!(json["error"].is_string(), self.status != 200, "{self:?}");
        let status = self.status.to_string();
        let words = [Some(&*status), json["outcome"].as_str(), json["code"].as_str()];
        words.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }
}

/// The readings on an event stream, until it ends.
pub struct Events(BufReader<TcpStream>);

impl Events {
    /// It asks in HTTP/1.0, whose answers have no chunks.
    #[track_caller]
    pub fn open(mut request: Request) -> Self {
        request.line = request.line.replace("HTTP/1.1", "HTTP/1.0");
        let mut stream = BufReader::new(request.send());
        let lines = (&mut stream).lines().map(Result::unwrap);
        let head = lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
        assert!(head.contains(" 200 ") && head.contains("text/event-stream"), "{head}");
        assert!(head.contains("x-accel-buffering: no"), "nginx would hold it back: {head}");
        Self(stream)
    }

    /// Skips to the next reading that is as wanted.
    #[track_caller]
    pub fn until(&mut self, is_wanted: impl FnMut(&Json) -> bool) -> Json {
        self.find(is_wanted).expect("the stream has ended")
    }
}

impl Iterator for Events {
    type Item = Json;

    fn next(&mut self) -> Option<Json> {
        // Comments keep a stream alive, so its socket's own time limit is not enough.
        let start = std::time::Instant::now();
        (&mut self.0).lines().find_map(|line| {
            assert!(start.elapsed() < PATIENCE, "no event came");
            Some(serde_json::from_str(line.unwrap().strip_prefix("data: ")?).unwrap())
        })
    }
}
