//! Routing from UDP to UDP: how fast, how that grows with the plant, and in how much memory.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::process::Command;

use pnet_proto::wire::{Body, Telegram};

use crate::rig::*;
use crate::{ROUNDS, alternate, row};

/// Requests are sent so many at a time, one batch ahead, so that the subject always has work.
const BATCH: usize = 32;
const TRANSACTIONS: usize = 40_000;
/// A request, an acknowledge and an answer, on each side.
const DATAGRAMS: usize = 6;
const PEERS_ON_A_PORT: usize = 100;

/// Plays a client on one side of the subject, and gateways further on on the other.
struct Load {
    client: Socket,
    far: Socket,
    peers: usize,
    sent: usize,
    /// Answers that are held back, so that their requests stay pending.
    held: VecDeque<(Vec<u8>, SocketAddr)>,
}

impl Load {
    fn new(peers: usize) -> Self {
        Self { client: Socket::new(), far: Socket::new(), peers, sent: 0, held: VecDeque::new() }
    }

    fn peers_key(&self) -> String {
        let peer =
            |address| format!("{{ address = {address}, endpoint = \"{}\" }},", self.far.address());
        format!(
            "peers = [{}]\n",
            (1..=self.peers.min(PEERS_ON_A_PORT)).map(peer).collect::<String>()
        )
    }

    fn gateway(&self) -> Gateway {
        let port = |index| {
            let number = 3 + index;
            format!(
                "[[udp]]\nport = {number}\naddress = 125\nlisten = \"127.0.0.1:0\"\n{}",
                self.peers_key()
            )
        };
        let ports: String = (0..self.peers.div_ceil(PEERS_ON_A_PORT)).map(port).collect();
        Gateway::ready(&format!(
            "{UDP}{ports}[gateway]\ntimeout = \"5m\"\nclient_queue = 20000\nport_queue = 20000"
        ))
    }

    fn ask(&mut self, subject: SocketAddr, first_port: usize) {
        let peer = self.sent % self.peers;
        let task = self.sent / self.peers % 125;
        let to = [41, first_port + peer / PEERS_ON_A_PORT, 1 + peer % PEERS_ON_A_PORT, 1, 57];
        self.client.send(subject, &request(&to.map(|hop| hop as u8), &[9, 1 + task as u8], LOAD));
        self.sent += 1;
    }

    /// Leaves `pending` requests unanswered, and gives the transactions a second.
    fn run(
        &mut self,
        subject: SocketAddr,
        first_port: usize,
        transactions: usize,
        pending: usize,
    ) -> f64 {
        let start = std::time::Instant::now();
        let value = Body::from_prefix(&[2, 4, 0, 0, 0, 0]).unwrap();
        let batches = transactions.div_ceil(BATCH);
        let mut owed = 0;
        (0..BATCH * batches.min(1)).for_each(|_| self.ask(subject, first_port));
        for batch in 1..=batches {
            if batch < batches {
                (0..BATCH).for_each(|_| self.ask(subject, first_port));
            }
            let mut replies = BATCH;
            for _ in 0..BATCH {
                let (asked, from) = self.far.receive_from();
                self.far.send(from, &response_to(&asked, &[0x52, 0]));
                let Ok(Telegram::Request { route, .. }) = Telegram::parse(&asked) else {
                    panic!("no request")
                };
                let answer = Telegram::Request { route: route.answer().unwrap(), body: value };
                self.held.push_back((answer.to_frame().to_vec(), from));
                for (answer, to) in self.held.drain(..self.held.len().saturating_sub(pending)) {
                    self.far.send(to, &answer);
                    replies += 1;
                }
            }
            (0..std::mem::replace(&mut owed, replies)).for_each(|_| drop(self.client.receive()));
        }
        (0..owed).for_each(|_| drop(self.client.receive()));
        transactions as f64 / start.elapsed().as_secs_f64()
    }
}

/// The baseline: two sockets on one tokio thread, and nothing else.
pub fn relay(peer: SocketAddr) {
    tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap().block_on(async {
        let bind = || tokio::net::UdpSocket::bind("127.0.0.1:0");
        let near = bind().await.unwrap();
        let far = bind().await.unwrap();
        println!("listening on {}", near.local_addr().unwrap());
        let mut client = peer;
        let mut out = [0; 128];
        let mut back = [0; 128];
        loop {
            tokio::select! {
                Ok((len, from)) = near.recv_from(&mut out) => {
                    client = from;
                    far.send_to(&out[..len], peer).await.unwrap();
                }
                Ok(len) = far.recv(&mut back) => {
                    near.send_to(&back[..len], client).await.unwrap();
                }
            }
        }
    })
}

pub fn throughput() {
    let mut ours = Load::new(10);
    let mut theirs = Load::new(10);
    let gateway = ours.gateway();
    let mut relay = Command::new(std::env::current_exe().unwrap());
    let relay = Process::spawn(relay.args(["--relay", &theirs.far.address().to_string()]));
    let (ours, theirs) = alternate(
        || DATAGRAMS as f64 * ours.run(gateway.address(2), 3, TRANSACTIONS, 0),
        || {
            DATAGRAMS as f64
                * theirs.run(relay.says("listening on ").parse().unwrap(), 3, TRANSACTIONS, 0)
        },
    );
    let [our_time, their_time] = [&gateway.process, &relay].map(|process| {
        process.processor_time().as_secs_f64() * 1e6 / (ROUNDS * TRANSACTIONS * DATAGRAMS) as f64
    });
    let measured =
        format!("{ours:.0} ({:.2} ×), at {our_time:.1} µs of processor each", ours / theirs);
    let baseline = format!("a bare relay: {theirs:.0}, {their_time:.1} µs");
    row("Datagrams a second, UDP to UDP", measured, baseline, "0.95 ×", ours >= 0.95 * theirs);
}

pub fn scaling() {
    let cost = |peers, pending| {
        let mut load = Load::new(peers);
        let gateway = load.gateway();
        load.run(gateway.address(2), 3, pending, pending);
        move || {
            let before = gateway.process.processor_time();
            load.run(gateway.address(2), 3, TRANSACTIONS, pending);
            (gateway.process.processor_time() - before).as_secs_f64() * 1e6 / TRANSACTIONS as f64
        }
    };
    let (large, small) = alternate(cost(1000, 10_000), cost(10, 100));
    let measured = format!("{large:.1} µs ({:.2} ×)", large / small);
    let baseline = format!("10 and 100: {small:.1} µs");
    let what = "Processor time for a transaction, with 1,000 peers and 10,000 pending";
    row(what, measured, baseline, "at most 1.5 ×", large <= 1.5 * small);
}

pub fn memory() {
    let bus = Sim::start("");
    let mut load = Load::new(10);
    let gateway = Gateway::ready(&(sole_master(&bus.device) + UDP + &load.peers_key()));
    let [start, early, late] = [0, 200_000, 800_000].map(|transactions| {
        load.run(gateway.address(2), 2, transactions, 0);
        gateway.process.peak_memory() as f64 / 1e6
    });
    let measured =
        format!("{start:.1} MB at the start, {early:.1} after 200,000, {late:.1} after a million");
    row(
        "Peak resident memory, with one bus, UDP and the store",
        measured,
        String::new(),
        "16 MB, and flat",
        late <= 16.0 && late < 1.1 * early,
    );
}
