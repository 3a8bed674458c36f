//! The bounds for each class, against a model of a gateway's outgoing port that counts turns.

use std::collections::VecDeque;

use fastrand::Rng;

use crate::tools::plan::file::Priority::{Normal, Polling, Urgent};
use crate::tools::plan::queue::{Class, Load};

const CLASSES: [Class; 4] =
    [Class::Request(Urgent), Class::Request(Normal), Class::Request(Polling), Class::Answer];
const ANSWER: usize = 3;

/// A telegram is its class and the number of turns that had ended when it came.
#[derive(Default)]
struct PortModel {
    waiting: [VecDeque<u64>; 3],
    link: VecDeque<(usize, u64)>,
    /// How many urgent and normal requests have gone in a row while lower ones waited.
    runs: [u32; 2],
}

impl PortModel {
    fn arrive(&mut self, class: usize, now: u64) {
        match class {
            ANSWER => self.link.push_back((class, now)),
            _ => self.waiting[class].push_back(now),
        }
        self.commit();
    }

    fn commit(&mut self) {
        while self.link.iter().filter(|&&(class, _)| class != ANSWER).count() < 2 {
            let class = self.pick();
            let Some(since) = self.waiting[class].pop_front() else { return };
            self.link.push_back((class, since));
        }
    }

    fn pick(&mut self) -> usize {
        for (class, limit) in [3, 15].into_iter().enumerate() {
            let others_wait = self.waiting[class + 1..].iter().any(|queue| !queue.is_empty());
            if !self.waiting[class].is_empty() && (!others_wait || self.runs[class] < limit) {
                self.runs[class] = if others_wait { self.runs[class] + 1 } else { 0 };
                return class;
            }
            self.runs[class] = 0;
        }
        2
    }
}

/// The most turns that a telegram of each class took.
fn longest_waits(mut idle: [u64; 4], random: &mut Rng) -> [u64; 4] {
    let eagerness = [(); 4].map(|()| [3, 30, 100][random.usize(..3)]);
    let mut port = PortModel::default();
    let mut longest = [0; 4];
    for now in 0..1000 {
        let mut order = [0, 1, 2, ANSWER];
        random.shuffle(&mut order);
        for class in order {
            while idle[class] > 0 && random.u8(..100) < eagerness[class] {
                idle[class] -= 1;
                port.arrive(class, now);
            }
        }
        if let Some((class, since)) = port.link.pop_front() {
            longest[class] = longest[class].max(now + 1 - since);
            idle[class] += 1;
            port.commit();
        }
    }
    longest
}

#[test]
fn no_class_waits_longer_than_its_bound_and_each_comes_near_it() {
    let mut reached = [false; 4];
    for seed in 0..2000 {
        let mut random = Rng::with_seed(seed);
        let streams = [(); 4].map(|()| [0, 0, 1, 2, 3, 4, 7, 20][random.usize(..8)]);
        let [urgent, normal, polling, answers] = streams;
        let load = Load { urgent, normal, polling, answers };
        for (index, turns) in longest_waits(streams, &mut random).into_iter().enumerate() {
            let bound = load.turns_by_priority(CLASSES[index]);
            assert!(
                turns <= bound,
                "seed {seed}: class {index} of {load:?} took {turns} > {bound}"
            );
            reached[index] |= 10 * turns >= 8 * bound && !streams[..3].contains(&0) && turns > 2;
        }
    }
    assert_eq!(reached, [true; 4]);
}

#[test]
fn answers_that_overtake_requests_break_the_published_bound() {
    let load = Load { normal: 7, answers: 3, ..Load::default() };
    let waits = (0..20).map(|seed| longest_waits([0, 7, 0, 3], &mut Rng::with_seed(seed))[1]);
    assert!(waits.max().unwrap() > load.turns_in_order());
}
