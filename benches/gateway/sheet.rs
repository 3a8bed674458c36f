//! How many of a real spreadsheet's values a full bus carries.

use std::time::{Duration, Instant};

use pnet_proto::wire::{Request, Telegram};

use crate::bus::{BAUD, respond};
use crate::rig::*;
use crate::{percentile, row};

const SHEET: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/inputs/tags.csv");
const VALUES: f64 = 200.0;
/// Each of its 25 nodes has two bits of one register, so 200 values take 175 LOADs.
const LOADS: usize = 175;
const ROUNDS: usize = 9;

pub fn polled_values() {
    let directory = tempfile::TempDir::new().unwrap();
    let device = directory.path().join("bus");
    let mut line = Line::plug_in(&device);
    let file = format!("[[variable_file]]\npath = {SHEET:?}\nport = 1\npoll = '100ms'\n");
    let _gateway = Gateway::ready(&(sole_master(&device) + &file));
    let mut bits = 0;
    let mut poll = || {
        let request = loop {
            while !line.has_bytes_within(Duration::ZERO) {
                std::thread::yield_now();
            }
            let began = Instant::now();
            let raw = line.receive_raw();
            let start = raw.windows(2).rposition(|pair| pair == [0xFF, 0]).unwrap_or(0);
            let mut frame = raw.get(start + 2..).unwrap_or_default().to_vec();
            frame.dedup_by(|a, b| *a == 0xFF && *b == 0xFF);
            if let Ok(telegram) = Telegram::parse(&frame) {
                break (began, frame, telegram);
            }
        };
        let (began, frame, telegram) = request;
        let size = Request::parse(telegram.body()).unwrap().data[0];
        let response = response_to(&frame, &[vec![2, size], vec![0; size.into()]].concat());
        bits += 11 * (frame.len() + 1 + response.len()) + 40;
        respond(&mut line, began, frame.len(), &response);
    };
    let rates: Vec<_> = (0..ROUNDS)
        .map(|_| {
            let start = Instant::now();
            (0..LOADS).for_each(|_| poll());
            VALUES / start.elapsed().as_secs_f64()
        })
        .collect();
    let (rate, most) = (percentile(&rates, 50), VALUES * BAUD * ROUNDS as f64 / bits as f64);
    let what = "Polled values a second on a full bus";
    row(what, format!("{rate:.0}"), format!("the wire: {most:.0}"), "365", rate >= 365.0);
}
