//! Frames in plain words: a line for traces, or field by field, and what is wrong with a bad one.

use pnet_proto::wire::{
    Body, Instruction, NodeAddress, ParseError, Request, Route, RouteForm, Status, Telegram,
};
use serde_json::{Map, Value as Json, json};

use crate::base::text::{dotted, hex};

/// What a telegram says, in one line.
pub fn summary(telegram: &Telegram) -> String {
    let (route, body) = match telegram {
        Telegram::Request { route, body } => (route, body),
        Telegram::Response { requester, responder, body } => {
            return format!("{responder} responds to {requester}: {}", outcome(body));
        }
    };
    let sources = route.sources();
    let from =
        dotted(sources.strip_suffix(&[0]).filter(|open| !open.is_empty()).unwrap_or(sources));
    let to = dotted(route.destinations());
    if is_answer(route) {
        return format!("{from} answers {to}: {}", outcome(body));
    }
    let request = match Request::parse(body) {
        Ok(request) => request,
        Err(error) => return format!("{from} sends {to} a faulty request: {error}"),
    };
    let place =
        variable(&request) + &request.offset.map_or(String::new(), |at| format!(" at offset {at}"));
    let action = match (request.instruction, request.data) {
        (Instruction::Load, [wanted]) => format!("LOAD {} from {place}", count(*wanted)),
        (instruction, []) => format!("{instruction} {place}"),
        (instruction, data) => format!("{instruction} {} in {place}", hex(data)),
    };
    let everyone = if route.target() == NodeAddress::BROADCAST { " (every node)" } else { "" };
    format!("{from} asks {to}{everyone} to {action}")
}

/// Whether a route is an answer's. A broadcast may be closed too.
fn is_answer(route: &Route) -> bool {
    route.is_closed() && route.target() != NodeAddress::BROADCAST
}

/// Such as "1 byte" or "4 bytes".
fn count(bytes: u8) -> String {
    format!("{bytes} byte{}", if bytes == 1 { "" } else { "s" })
}

/// Such as "0x80 (channel 8, register 0)".
fn variable(request: &Request) -> String {
    let number = request.number;
    if request.absolute {
        return format!("absolute address {number}");
    }
    let bit = if number.selects_bit() { ", a single bit" } else { "" };
    format!("{number} (channel {}, register {}{bit})", number.channel(), number.register())
}

fn status_words(status: Status) -> String {
    let earlier = if status.had_earlier_error() { ", after an earlier error" } else { "" };
    match status.instruction() {
        Some(instruction) => format!("{} ({instruction}){earlier}", status.name()),
        None => status.name().into(),
    }
}

/// A reply's status and data, in words.
fn outcome(body: &Body) -> String {
    match body.info() {
        [] => status_words(body.status()),
        data => format!("{}, data {}", status_words(body.status()), hex(data)),
    }
}

/// A run of bytes in a frame.
#[derive(Debug, serde::Serialize)]
pub struct Field {
    pub name: &'static str,
    pub bytes: String,
    pub meaning: String,
}

/// All that can be said about a frame.
#[derive(Debug, Default, serde::Serialize)]
pub struct Explanation {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub summary: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// The fields' values, for programs.
    #[serde(flatten)]
    facts: Map<String, Json>,
    /// Empty if the frame is too broken to be taken apart.
    pub fields: Vec<Field>,
}

impl Explanation {
    /// Explains any bytes. A frame whose only fault is its check is still taken apart.
    pub fn of(frame: &[u8]) -> Self {
        let mut this = Self::default();
        if let [byte @ 0x81..=0xA0] = *frame {
            let master = NodeAddress::from_route_byte(byte);
            this.summary = Some(format!("sync from master {master}"));
            this.fact("kind", "sync");
            this.fact("master", master.get());
            this.field("sync", frame, format!("master {master} keeps an idle bus in step"));
            return this;
        }
        let telegram = Telegram::parse(frame).map_or_else(
            |error| {
                let (fault, telegram) = diagnose(frame, error);
                this.error = Some(fault);
                telegram
            },
            Some,
        );
        if let Some(telegram) = telegram {
            this.telegram(&telegram, frame);
        }
        this
    }

    /// Stands for input that cannot be taken for a frame.
    pub fn unreadable(error: String) -> Self {
        Self { error: Some(error), ..Self::default() }
    }

    /// Records a value for programs.
    fn fact(&mut self, key: &str, value: impl Into<Json>) {
        self.facts.insert(key.into(), value.into());
    }

    /// Records the frame's next run of bytes, for people.
    fn field(&mut self, name: &'static str, bytes: &[u8], meaning: impl Into<String>) {
        self.fields.push(Field { name, bytes: hex(bytes), meaning: meaning.into() });
    }

    /// Takes apart `frame`, which holds `telegram` and whatever check it has.
    fn telegram(&mut self, telegram: &Telegram, frame: &[u8]) {
        self.summary = Some(summary(telegram));
        if let Ok(answer) = Telegram::parse_awaiting(frame, |_| true)
            && answer != *telegram
        {
            self.note =
                Some(format!("the bytes also fit an ambiguous answer: {}", summary(&answer)));
        }
        let route_len = match telegram {
            Telegram::Response { requester, responder, body } => {
                self.fact("kind", "response");
                self.fact("form", "response");
                self.fact("requester", requester.get());
                self.fact("responder", responder.get());
                self.field(
                    "route",
                    &frame[..2],
                    format!("response: from {responder} to {requester}"),
                );
                self.reply(body);
                2
            }
            Telegram::Request { route, body } => {
                self.route(route, &frame[..route.wire_len()]);
                if is_answer(route) {
                    self.reply(body)
                } else {
                    self.request(body)
                }
                route.wire_len()
            }
        };
        let check = &frame[route_len + telegram.body().as_bytes().len()..];
        let verdict = match check {
            [] => "missing",
            [_] if sum(frame) == 0 => "good",
            [_] => "wrong",
            _ => "two bytes, which cannot be verified",
        };
        self.field("check", check, verdict);
    }

    fn route(&mut self, route: &Route, bytes: &[u8]) {
        let form = match route.form() {
            RouteForm::Simple => "simple",
            RouteForm::Extended => "extended",
            RouteForm::AmbiguousAnswer => "ambiguous answer",
            _ => "complex",
        };
        let kind = match route.target() {
            NodeAddress::BROADCAST => "broadcast",
            _ if route.is_closed() => "answer",
            _ => "request",
        };
        self.fact("kind", kind);
        self.fact("form", form);
        self.fact("destinations", route.destinations());
        self.fact("sources", route.sources());
        let to = dotted(route.destinations());
        let from = dotted(route.sources());
        let closed = if route.is_closed() { " (closed: nobody responds)" } else { "" };
        self.field("route", bytes, format!("{form}: destinations {to}, sources {from}{closed}"));
    }

    fn reply(&mut self, body: &Body) {
        let status = body.status();
        self.fact("status", status_json(status));
        self.field("status", &[status.0], status_words(status));
        self.info_length(body);
        self.data(body.info());
    }

    fn request(&mut self, body: &Body) {
        let control = body.control();
        let instruction = control.instruction().map(|instruction| instruction.to_string());
        self.field("control", &[control.0], instruction.as_deref().unwrap_or("no instruction"));
        self.fact("instruction", instruction);
        self.info_length(body);
        let request = match Request::parse(body) {
            Ok(request) => request,
            Err(error) => {
                self.error.get_or_insert(error.to_string());
                return self.data(body.info());
            }
        };
        let place = &body.info()[..body.info().len() - request.data.len()];
        let (number, offset) = place.split_at(if body.has_wide_number() { 4 } else { 2 });
        if request.absolute {
            self.fact("address", request.number.get());
            self.field("address", number, variable(&request));
        } else {
            self.fact("swno", request.number.get());
            self.fact("channel", request.number.channel());
            self.fact("register", request.number.register());
            self.field("softwire number", number, variable(&request));
        }
        if let Some(at) = request.offset {
            self.fact("offset", at);
            self.field("offset", offset, format!("from byte {at} of the variable"));
        }
        if let (Instruction::Load, &[wanted]) = (request.instruction, request.data) {
            self.fact("length", wanted);
            self.field("length", &[wanted], format!("{} wanted (or a type code)", count(wanted)));
        } else {
            self.data(request.data);
        }
    }

    fn info_length(&mut self, body: &Body) {
        let offset = if body.has_offset() { ", with an offset" } else { "" };
        let wide = if body.has_wide_number() { ", with a 4-byte softwire number" } else { "" };
        let length = count(body.info().len() as u8);
        self.fact("info_length", body.info().len());
        self.field("info length", &body.as_bytes()[1..2], format!("{length}{offset}{wide}"));
    }

    fn data(&mut self, data: &[u8]) {
        if !data.is_empty() {
            self.fact("data", hex(data));
            self.field("data", data, count(data.len() as u8));
        }
    }
}

/// A status as every command's JSON shows it.
pub fn status_json(status: Status) -> Json {
    json!({ "code": status.0, "name": status.name(), "earlier_error": status.had_earlier_error() })
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |total, &byte| total.wrapping_add(byte))
}

/// The telegram in a frame, if its last `check_len` bytes are taken for a good check.
pub fn without_check(frame: &[u8], check_len: usize) -> Option<Telegram> {
    let bytes = &frame[..frame.len().checked_sub(check_len)?];
    Telegram::parse(&[bytes, &[sum(bytes).wrapping_neg()]].concat()).ok()
}

/// What is wrong with a frame, and the telegram that it would be with a good check.
fn diagnose(frame: &[u8], error: ParseError) -> (String, Option<Telegram>) {
    let mended = |check_len| without_check(frame, check_len);
    if let ParseError::Check { .. } = error {
        (error.to_string(), mended(1))
    } else if let Some(telegram) = mended(2) {
        let fault = "the frame has one byte too many; if all frames do, the bus probably uses \
                     the two-byte check, whose algorithm is not public";
        (fault.into(), Some(telegram))
    } else if let Some(telegram) = mended(0) {
        ("the frame ends one byte early, as if its check were missing".into(), Some(telegram))
    } else if frame.len() == 1 {
        ("a single byte can only be a sync, which is 81 to A0".into(), None)
    } else {
        (error.to_string(), None)
    }
}
