//! The marks of variables hold for every caller but a controller, however their bytes are reached.

use std::collections::BTreeMap;

use fastrand::Rng;
use pnet_proto::wire::Request as Parsed;

use super::*;

const PLANT: &str = r#"
serial = [
    { port = 1, address = 5, masters = 8, device = "a", controllers = [1] },
    { port = 3, address = 1, masters = 1, device = "b", write = false },
]
route = [{ port = 2, address = 60, to = [1, 57] }, { port = 2, address = 61, to = [4, 1] }]
modbus_client = [{ port = 4, endpoint = "127.0.0.1:502" }, { port = 5, endpoint = "LocalHost:502" }]
node = [{ name = "typed", route = [1, 7, 1, 58], type = "PD3221" }]
variable = [
    { name = "limit", route = [1, 57], swno = 2, type = "word", min = 72, max = 300 },
    { name = "raw", route = [1, 57], swno = 2, type = "long-integer", own_swno = 0x20 },
    { name = "valve", route = [1, 57], swno = 3, type = "byte", bit = 7, writable = false },
    { name = "fixed", route = [1, 57], swno = 4, offset = 2, type = "byte", writable = false },
    { name = "mail", route = [1, 57], swno = 6, type = "word", read_has_effect = true },
    { name = "plc.limit", route = [4, 1], swno = 2, type = "word", min = 72, max = 300 },
    { name = "plc.raw", route = [4, 1], swno = 1, type = "long-integer", own_swno = 0x21 },
    { name = "plc.valve", route = [4, 1], swno = 4, type = "word", bit = 15, writable = false },
    { name = "plc.mail", route = [4, 1], swno = 7, type = "word", read_has_effect = true },
    { name = "far.limit", route = [1, 7, 4, 1], swno = 2, type = "word", min = 72, max = 300 },
    { name = "far.real", route = [1, 7, 4, 1], swno = 0x87, type = "real", max = 1 },
    { name = "far.next", route = [1, 7, 4, 1], swno = 0x88, type = "real" },
    { name = "high", at = "typed.8.HighLevel", max = 1 },
]

[[udp]]
port = 2
address = 41
listen = "0.0.0.0:1"
allow = ["10.0.0.0/24"]
allow_write = [
    "10.0.0.1",
    { from = "10.0.0.2", controller = true },
    { from = "10.0.0.4", swno = [6] },
]
"#;

const WRITER: u8 = 1;
const CONTROLLER: u8 = 2;
const READER: u8 = 3;

/// The job that leaves for a request from a host, if one does.
fn job_for(rig: &mut Rig, from: u8, to: &str, bytes: &[u8]) -> Option<(PortNumber, Job)> {
    rig.send(host(from), &format!("9 > {to}"), bytes);
    take_job(rig)
}

fn take_job(rig: &mut Rig) -> Option<(PortNumber, Job)> {
    let job = rig.jobs.front().cloned();
    if job.is_some() {
        rig.job_ends(Outcome::NotSent(Status::TOO_BUSY));
    }
    rig.pass(1);
    job
}

#[track_caller]
fn passes(from: u8, to: &str, bytes: &[u8]) -> bool {
    let mut rig = Rig::of(PLANT);
    let left = job_for(&mut rig, from, to, bytes).is_some();
    assert!(left || rig.said.last().unwrap().ends_with(" 40 00"), "{:?}", rig.said);
    left
}

/// A device's memory, which takes every request in the worst way that its makers might.
struct Memory {
    is_plc: bool,
    bytes: BTreeMap<(u32, u32), u8>,
}

impl Memory {
    fn new(is_plc: bool) -> Self {
        let mut memory = Self { is_plc, bytes: BTreeMap::new() };
        memory.bytes.insert(memory.address(2, 1), 100);
        memory
    }

    fn address(&self, number: u32, offset: u32) -> (u32, u32) {
        if self.is_plc { (number >> 16, (number & 0xFFFF) * 2 + offset) } else { (number, offset) }
    }

    fn byte(&self, number: u32, offset: u32) -> u8 {
        self.bytes.get(&self.address(number, offset)).copied().unwrap_or(0)
    }

    fn take(&mut self, body: &Body, random: &mut Rng) {
        let control = body.control().0;
        let request = Parsed::parse(body).ok().filter(|it| it.number.get() >> 31 == 0);
        let (1 | 3 | 4, Some(request)) = (control, request) else {
            if !matches!(control & 7, 2 | 6) {
                let everywhere = (0..8).flat_map(|number| (0..4).map(move |at| (number, at)));
                let everywhere: Vec<_> = everywhere.map(|(n, at)| self.address(n, at)).collect();
                self.bytes.extend(everywhere.into_iter().map(|address| (address, 0xFF)));
            }
            return;
        };
        let (mut offset, mut data) = (request.offset.unwrap_or(0), request.data);
        let may_be_wide = body.has_wide_number() && body.has_offset() && !self.is_plc;
        if let (true, [high, low, rest @ ..]) = (may_be_wide && random.bool(), data) {
            (offset, data) = (offset << 16 | u32::from(u16::from_be_bytes([*high, *low])), rest);
        }
        for (at, new) in (offset..).zip(data) {
            let old = self.bytes.entry(self.address(request.number.get(), at)).or_default();
            *old = match control {
                3 => *old & new,
                4 => *old | new,
                _ => *new,
            };
        }
    }

    fn keeps_its_limit(&self) -> bool {
        (72..=300).contains(&u16::from_be_bytes([self.byte(2, 0), self.byte(2, 1)]))
    }
}

/// Mostly near the guarded bytes, and with values near their limits.
fn any_request(random: &mut Rng, number: u8) -> Vec<u8> {
    let control =
        if random.u8(..8) == 0 { random.u8(1..) } else { [1, 1, 3, 4][random.usize(..4)] };
    let (mut flags, mut info) = (0, vec![0, number]);
    if random.u8(..6) == 0 {
        flags |= 0x80;
        info.splice(0..0, [if random.u8(..4) == 0 { 0x80 } else { 0 }, 0]);
    }
    if random.u8(..3) == 0 {
        flags |= 0x40;
        info.extend([0, random.u8(..5)]);
    }
    for _ in 0..random.u8(..7) {
        info.push(random.choice([0, 0, 0, 1, 44, 45, 71, 72, 0x7F, 0x80, 0xFF]).unwrap());
    }
    [vec![control, flags | info.len() as u8], info].concat()
}

#[test]
fn no_sequence_of_writes_from_a_caller_that_is_no_controller_breaks_a_mark() {
    const WAYS: [&str; 9] =
        ["41.1.57", "60", "41.1.126", "41.4.1", "61", "41.5.1", "41.4.9", "41.1.7.4.1", "41"];
    let mut passed = BTreeMap::<&str, u32>::new();
    for seed in 0..20 {
        let mut random = Rng::with_seed(seed);
        let mut rig = Rig::of(PLANT);
        // Half of the time the node beyond the next gateway is a PLC.
        let [mut module, mut plc, mut far] = [false, true, seed % 2 == 0].map(Memory::new);
        for _ in 0..1000 {
            let way = random.choice(WAYS).unwrap();
            let number = if way == "41" { random.u8(0x20..=0x21) } else { random.u8(..6) };
            let request = any_request(&mut random, number);
            let job = match way.strip_prefix("41.4.") {
                Some(unit) if random.bool() => {
                    rig.bus_brings(&format!("2 > 5.4.{unit}"), &request);
                    take_job(&mut rig)
                }
                _ => job_for(&mut rig, WRITER, way, &request),
            };
            rig.forget();
            let Some((port, job)) = job else { continue };
            *passed.entry(way).or_default() += 1;
            match (port.get(), job.route.receiver().get()) {
                (1, 7) => far.take(&job.body, &mut random),
                (1, _) => module.take(&job.body, &mut random),
                _ => plc.take(&job.body, &mut random),
            }
            let locked = [module.byte(3, 0) >> 7, module.byte(4, 2), plc.byte(4, 0) >> 7];
            let keeps_limits = [&module, &plc, &far].map(Memory::keeps_its_limit);
            assert_eq!((locked, keeps_limits), ([0; 3], [true; 3]), "{seed}: {way} {request:02X?}");
        }
    }
    assert!(WAYS.iter().all(|way| passed[way] > 50), "too little got through: {passed:?}");
}

#[test]
fn a_limit_lets_through_what_lies_within_it_and_what_lies_beside_it() {
    for to in ["41.1.57", "60", "41.1.126", "41.4.1", "41.5.1", "41.4.9", "41.1.7.4.1"] {
        for (value, is_within) in [(71_u16, false), (72, true), (300, true), (301, false)] {
            let [high, low] = value.to_be_bytes();
            assert_eq!(passes(WRITER, to, &[1, 4, 0, 2, high, low]), is_within, "{to} {value}");
        }
        assert!(passes(WRITER, to, &[1, 0x46, 0, 2, 0, 2, 0xFF, 0xFF]), "{to}");
        assert!(passes(WRITER, to, &[1, 4, 0, 1, 0xFF, 0xFF]), "{to}");
        assert!(!passes(WRITER, to, &[1, 0x45, 0, 2, 0, 1, 100]), "part of it, at {to}");
        assert!(!passes(WRITER, to, &[4, 4, 0, 2, 0, 100]), "an OR, at {to}");
    }
    assert!(passes(WRITER, "41.1.57", &[1, 6, 0, 1, 0, 0, 0, 0]), "a module's do not run on");
    assert!(passes(WRITER, "41.4.1", &[1, 6, 0, 1, 0, 0, 0, 100]));
    assert!(passes(WRITER, "41.4.1", &[1, 0xC8, 0, 0, 0, 1, 0, 2, 0, 100]));
    assert!(passes(WRITER, "41.1.57", &[1, 0xC8, 0, 0, 0, 1, 0, 2, 0, 100]));
}

#[test]
fn an_and_or_an_or_passes_if_it_leaves_the_locked_bit_alone() {
    for (request, leaves_it) in [
        ([4, 3, 0, 3, 0x7F], true),
        ([3, 3, 0, 3, 0x80], true),
        ([4, 3, 0, 3, 0x80], false),
        ([3, 3, 0, 3, 0x7F], false),
        ([1, 3, 0, 3, 0x00], false),
    ] {
        assert_eq!(passes(WRITER, "41.1.57", &request), leaves_it, "{request:02X?}");
    }
    assert!(passes(WRITER, "41.4.1", &[1, 0x45, 0, 4, 0, 1, 0xFF]), "the word's other byte");
}

#[test]
fn what_cannot_be_judged_is_refused_only_for_a_node_with_marks_and_never_to_a_controller() {
    for control in [0x09, 0x05, 0x07, 0x11] {
        let request = [control, 3, 0, 9, 1];
        assert!(!passes(WRITER, "41.1.57", &request));
        assert!(passes(WRITER, "41.1.58", &request));
        assert!(passes(CONTROLLER, "41.1.57", &request));
    }
    assert!(passes(CONTROLLER, "41.1.57", &[1, 4, 0, 2, 0, 10]));
    assert!(passes(WRITER, "41.3.126", &[1, 4, 0, 2, 0, 10]), "a broadcast on another net");
}

#[test]
fn a_far_node_may_be_a_plc_unless_its_type_or_a_variable_says_where_a_write_ends() {
    let two = |number| [1, 6, 0, number, 0x40, 0, 0, 0];
    assert!(!passes(WRITER, "41.1.7.4.1", &two(0x86)));
    assert!(passes(WRITER, "41.1.7.4.1", &two(0x88)));
    assert!(passes(WRITER, "41.1.7.1.58", &two(0x86)));
    assert!(!passes(WRITER, "41.1.7.1.58", &two(0x87)));
}

#[test]
fn masters_are_controllers_unless_the_port_lists_those_and_write_what_the_port_allows() {
    let too_low = [1, 4, 0, 2, 0, 10];
    for (plant, master, is_let_through) in
        [(PLANT, 1, true), (PLANT, 2, false), (&PLANT.replace(", controllers = [1]", ""), 2, true)]
    {
        let mut rig = Rig::of(plant);
        rig.bus_brings(&format!("{master} > 5.4.1"), &too_low);
        assert_eq!(rig.jobs.len(), usize::from(is_let_through));
    }
    let mut rig = Rig::of(PLANT);
    for (ticket, request) in [(1, STORE), (2, LOAD)] {
        let (route, body, arrived) = (route("2 > 1.1.58"), body(request), rig.now);
        rig.input(3, Input::Request { ticket, route, body, arrived });
    }
    rig.expect(&["ticket 1: 40 00", "bus 1: 5 > 58: 02 03 00 80 04"]);
}

#[test]
fn a_read_that_has_an_effect_takes_the_permission_to_write_there() {
    for (to, request, has_effect) in [
        ("41.1.57", &[2, 3, 0, 6, 2][..], true),
        ("41.1.57", &[2, 0x45, 0, 6, 0, 8, 1], true),
        ("41.1.57", &[2, 3, 0, 5, 8], false),
        ("41.1.57", &[6, 3, 0, 5, 8], true),
        ("41.1.57", &[0x0A, 3, 0, 5, 8], true),
        ("41.1.58", &[6, 3, 0, 5, 8], false),
        ("41.4.1", &[2, 3, 0, 6, 2], false),
        ("41.4.1", &[2, 3, 0, 6, 3], true),
        ("41.1.7.1.58", &[2, 3, 0, 0xC, 2], true),
    ] {
        assert_eq!(passes(READER, to, request), !has_effect, "{to} {request:02X?}");
        assert!(passes(WRITER, to, request));
    }
    assert!(passes(4, "41.1.57", &[2, 3, 0, 6, 2]));
    assert!(!passes(4, "41.4.1", &[2, 3, 0, 6, 4]), "it runs on past the permission");
}

#[test]
fn a_refusal_says_which_mark_or_which_key_stands_against_it() {
    let more = "{ name = 'other', route = [4, 2], swno = 9, type = 'word', writable = false },";
    let table = table(&PLANT.replace("variable = [", &format!("variable = [{more}")));
    let at_port = |number, client| Origin { listener: Listener::Port(port(number)), client };
    let verdict = |origin, node: &[u8], request: &[u8]| {
        let verdict = table.judge(origin, None, &NodePath::new(node), &body(request));
        verdict.err().map(|forbidden| forbidden.to_string()).unwrap_or_default()
    };
    let writer = at_port(2, Client::Host(host(WRITER).ip()));
    for (node, request, cause) in [
        (&[1, 57][..], &[1, 4, 0, 2, 0, 10][..], "\"limit\" would be outside 72 to 300"),
        (&[1, 57], &[1, 3, 0, 2, 0], "part of a number with limits cannot be checked"),
        (&[1, 57], &[1, 0xC7, 0, 0, 0, 4, 0, 9, 1], "an offset after a number of four bytes"),
        (&[4, 1], &[1, 4, 0, 2, 0, 10], "\"plc.limit\" would be outside"),
        (&[4, 3], &[1, 4, 0, 9, 0, 10], "\"other\" has `writable = false`"),
        (&[1, 7, 4, 1], &[1, 0x46, 0, 1, 0, 2, 0, 10], "if the node is a PLC"),
        (&[1, 7, 4, 1], &[1, 6, 0, 2, 0, 10, 0, 0], "\"far.limit\" would be outside"),
    ] {
        let verdict = verdict(writer, node, request);
        assert!(verdict.contains(cause), "{request:02X?}: {verdict}");
    }
    for unknown_unit in 3..=125 {
        for number in [2, 9] {
            assert_ne!(verdict(writer, &[4, unknown_unit], &[1, 4, 0, number, 0, 10]), "");
        }
    }
    assert_eq!(verdict(writer, &[4, 2], &[1, 4, 0, 2, 0, 10]), "", "that unit has its own marks");
    assert_eq!(verdict(writer, &[4, 1], &[1, 0xC8, 0, 0, 0, 2, 0, 0, 0, 100]), "");
    let (anybody, node) = (Client::Host(host(READER).ip()), NodeAddress::from_route_byte(2));
    for (origin, key) in [
        (at_port(2, anybody), "`allow_write` of port 2"),
        (at_port(3, Client::Master(port(3), node)), "`write` of port 3"),
        (at_port(6, Client::Peer(port(6), node)), "that peer's `write` of port 6"),
        (
            Origin { listener: Listener::Api, client: anybody },
            "to a token that has `write` in [api]",
        ),
        (Origin { listener: Listener::Mqtt, client: anybody }, "`write` of [mqtt]"),
        (Origin::POLLING, "`read_has_effect` or `poll` of [[variable]]"),
    ] {
        assert!(verdict(origin, &[1, 58], STORE).ends_with(&format!("change {key}")), "{key}");
        assert!(table.may_write_at_all(origin, None).is_err());
    }
    assert_eq!(table.may_write_at_all(writer, None), Ok(()));
}
