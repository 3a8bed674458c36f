//! What the targets in `fuzz/` run. Each function takes any bytes, and panics only on a bug.

mod adapter;
mod files;
mod modbus;

use std::collections::BTreeSet;

use pnet_proto::link::{
    Bits, Character, Content, Event, Host, Job, JobId, Sent, Settings, Span, Station, Ticket,
};
use pnet_proto::wire::{
    self, Body, Frame, MAX_DATA, NodeAddress, Request, Route, Status, Telegram,
};

use crate::base::text::{hex, parse_hex};
use crate::base::value::{DataType, Value, from_text, parse_type, to_text};
use crate::port::serial::Pairing;
use crate::port::serial::escape::{self, Decoder};
pub use crate::service::mqtt::fuzz::mqtt;
pub use crate::store::fuzz::history;
use crate::tools::explain::Explanation;
pub use adapter::adapter;
pub use files::{config, sheet};
pub use modbus::{modbus_client, modbus_server};

/// Appends the right check, which chance would seldom find.
fn sealed(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[bytes.iter().fold(0, |sum: u8, &byte| sum.wrapping_sub(byte))]].concat()
}

fn assert_printable(text: &str) {
    assert!(!text.contains(char::is_control), "{text:?} could steer a terminal");
}

/// Its bytes may change: a closing source `00` is written as `80`, and a needless count is left out.
fn assert_is_written_with_its_meaning(telegram: Telegram) {
    let is_awaited = matches!(telegram, Telegram::Request { route, .. }
        if route.form() == wire::RouteForm::AmbiguousAnswer);
    assert_eq!(Telegram::parse_awaiting(&telegram.to_frame(), |_| is_awaited), Ok(telegram));
}

/// Telegrams, requests and values come back as they were read.
pub fn telegram(bytes: &[u8]) {
    for (frame, awaited) in [(bytes, false), (&sealed(bytes), false), (&sealed(bytes), true)] {
        let Ok(telegram) = Telegram::parse_awaiting(frame, |_| awaited) else { continue };
        assert_is_written_with_its_meaning(telegram);
        if let Telegram::Request { route, body } = telegram
            && let Some(route) = route.answer()
        {
            let answer = Telegram::Request { route, body }.to_frame();
            assert!(Telegram::parse(&answer).is_ok(), "{answer:?} is no telegram");
        }
        if let Ok(request) = Request::parse(telegram.body())
            && let Ok(body) = request.to_body()
        {
            assert_eq!(Request::parse(&body), Ok(request));
        }
    }
    for kind in DataType::ALL.map(DataType::on_the_bus) {
        let Ok(value) = wire::Value::parse(kind, bytes) else { continue };
        match value.write(&mut [0; MAX_DATA]) {
            Ok(written) if kind == wire::ValueType::Boolean => assert_eq!(written, [bytes[0] & 1]),
            Ok(written) => assert!(bytes.starts_with(written)),
            Err(_) => assert!(bytes.len() > MAX_DATA),
        }
    }
}

/// Any frame can be explained, and hexadecimal and values come back as they were written.
pub fn text(bytes: &[u8]) {
    for frame in [bytes, &sealed(bytes)] {
        let Explanation { error, summary, fields, .. } = Explanation::of(frame);
        // A good telegram has an error too, if its request is malformed.
        assert!(frame.len() == 1 || error.is_some() || Telegram::parse(frame).is_ok());
        let meanings = fields.iter().map(|field| &field.meaning);
        meanings.chain(&error).chain(&summary).for_each(|text| assert_printable(text));
    }
    assert!(bytes.is_empty() || parse_hex(&hex(bytes)).as_deref() == Ok(bytes));
    let text = String::from_utf8_lossy(bytes);
    if let Err(error) = parse_hex(&text) {
        assert_printable(&error.to_string());
    }
    if let Err(error) = parse_type(&text) {
        assert_printable(&error.to_string());
    }
    for kind in DataType::ALL {
        let Ok(data) = from_text(kind, &text) else { continue };
        let shown = to_text(&Value::parse(kind, &data).expect("what was written can be read"));
        assert_printable(&shown);
        // Escapes are for display only, and a NaN is shown without its sign.
        if !shown.contains('\\') && shown != "NaN" {
            assert_eq!(from_text(kind, &shown), Ok(data));
        }
    }
}

/// What a QUIC stream holds comes back as it was read, and any text can be tried as a key.
pub fn quic(bytes: &[u8]) {
    use crate::port::quic::{PublicKey, format};
    let (time, rest) = bytes.split_at(bytes.len().min(4));
    for stream in [bytes.to_vec(), [time, &sealed(rest)].concat()] {
        let Some(request) = format::Request::decode(&stream) else { continue };
        assert_eq!(format::Request::decode(&request.encode()), Some(request));
        let reply = request.body.as_bytes();
        assert!(
            format::decode_reply(reply, &request.body).is_none_or(|body| body.as_bytes() == reply)
        );
    }
    let load = Status(2).into();
    assert!(format::decode_reply(bytes, &load).is_none_or(|body| body.as_bytes() == bytes));
    if let Some(key) = PublicKey::parse(&String::from_utf8_lossy(bytes)) {
        assert_eq!(PublicKey::parse(&key.to_string()), Some(key));
    }
}

/// Whatever a line carries, a station sends only good frames and ends each job exactly once.
///
/// Two bytes choose the settings. Each step after that has a byte for what the host does and how
/// long the line is idle, a length, and so many bytes from the line.
pub fn link(bytes: &[u8]) {
    let &[place, flags, ref steps @ ..] = bytes else { return };
    let flag = |bit: u8| flags >> bit & 1 != 0;
    let masters = place % 32 + 1;
    let address = NodeAddress::from_route_byte(place / 32 % masters + 1);
    let mut settings = Settings::new(address, masters, 1200);
    settings.echo = flag(0);
    settings.exact_times = flag(1);
    settings.listen_only = flag(2);
    settings.spare_slots = flags >> 6;
    settings.lag = Bits::new(if flag(3) { 5 } else { 0 });
    settings.add_alias(NodeAddress::from_route_byte(60));
    let ledger = Ledger {
        jobs: BTreeSet::new(),
        tickets: Vec::new(),
        room: flag(4),
        pairing: Pairing::default(),
    };
    let station = Station::new(settings, Bits::ZERO);
    let mut line =
        StationOnLine { station, settings, ledger, decoder: Decoder::default(), now: Bits::ZERO };

    let mut steps = steps;
    while let &[step, len, ref rest @ ..] = steps {
        let (heard, later) = rest.split_at(rest.len().min(usize::from(len % 128)));
        steps = later;
        line.act(step % 4, JobId(steps.len() as u64));
        line.idle(Bits::new(u64::from(step / 4).pow(2)));
        if len < 128 {
            line.hear(heard);
        } else {
            let mut escaped = Vec::new();
            for (at, byte) in sealed(heard).into_iter().enumerate() {
                let character = Character { byte, address: at == 0 };
                let start = escaped.len();
                let mut decoder = Decoder::default();
                escape::encode(character, &mut escaped);
                assert!(
                    escaped[start..].iter().filter_map(|&byte| decoder.push(byte)).eq([character])
                );
            }
            line.hear(&escaped);
        }
    }
    line.station.close(&mut line.ledger);
    assert!(line.ledger.jobs.is_empty(), "a job has no outcome");
}

/// What a station and its host owe each other.
struct Ledger {
    jobs: BTreeSet<JobId>,
    tickets: Vec<Ticket>,
    room: bool,
    pairing: Pairing,
}

impl Host for Ledger {
    fn has_room(&self) -> bool {
        self.room
    }

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Outcome(id, _) => assert!(self.jobs.remove(&id), "a job has two outcomes"),
            Event::Request { ticket, .. } => self.tickets.push(ticket),
            Event::Frame(received) => {
                if let Ok(Content::Telegram(telegram)) = received.content {
                    assert_is_written_with_its_meaning(telegram);
                }
                let (content, length) = (received.content.ok(), received.frame.len());
                // Only what a node has responded to can give a reading.
                if let Some((exchange, _)) = self.pairing.frame(content, length, received.ended) {
                    assert!(exchange.transfer().is_none() || exchange.has_response());
                }
            }
            _ => {}
        }
    }
}

/// A station, and the virtual time of the line that feeds it.
struct StationOnLine {
    station: Station,
    settings: Settings,
    ledger: Ledger,
    decoder: Decoder,
    now: Bits,
}

impl StationOnLine {
    /// As the host: 1 submits a job, 2 answers a request, and any other choice does nothing.
    fn act(&mut self, choice: u8, id: JobId) {
        if choice == 1 {
            let route = Route::new(&[57], &[self.settings.address.get()]).expect("a simple route");
            let body = Body::from_prefix(&[2, 3, 0, 0x80, 4]).expect("a LOAD");
            self.ledger.jobs.insert(id);
            let job = Job::new(id, route, body, self.now + self.settings.timeout);
            self.station.submit(job, self.now, &mut self.ledger);
        } else if choice == 2
            && let Some(ticket) = self.ledger.tickets.pop()
        {
            self.station.answer(ticket, Status::TIME_OUT.into(), self.now);
        }
    }

    /// Lets time pass with nothing to hear, and checks what the station sends.
    fn idle(&mut self, time: Bits) {
        let until = self.now + time;
        while self.now < until {
            self.now = self.station.next_wake().max(self.now + Bits::new(1)).min(until);
            let Some(transmit) = self.station.poll(self.now, &mut self.ledger) else { continue };
            let frame = transmit.frame;
            let started = self.now;
            assert!(!self.settings.listen_only && started <= transmit.start_by);
            assert!(
                Telegram::parse(&frame).is_ok() || *frame == *Frame::sync(self.settings.address)
            );
            self.now = started + Bits::characters(frame.len());
            let sent = Sent::Whole { started, ends: Span::at(self.now) };
            self.station.handle_sent(sent, &mut self.ledger);
        }
    }

    /// Takes bytes as a serial port gives them, escapes included.
    fn hear(&mut self, bytes: &[u8]) {
        for character in bytes.iter().filter_map(|&byte| self.decoder.push(byte)) {
            self.now = self.now + Bits::characters(1);
            self.station.handle_character(character, Span::at(self.now), &mut self.ledger);
        }
    }
}
