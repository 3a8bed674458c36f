//! The keeper and its subscribers, with no engine.

use pnet_proto::wire::{Body, Status};

use super::*;
use crate::variables::{PollPlan, Subscription};

/// A keeper, and a subscriber that has been there from the start.
struct Bench {
    keeper: Keeper,
    subscription: Subscription,
    now: Instant,
}

impl Bench {
    /// So many words in the module at 57, each with a poll of its own. `more` are other tables.
    fn new(words: usize, more: &str) -> Self {
        let word = |number| {
            let swno = 0x100 + number;
            format!(
                "{{ name = 'v{number}', route = [1, 57], swno = {swno}, type = 'word', poll = '1s' }},"
            )
        };
        let text = format!(
            "serial = [{{ port = 1, address = 1, masters = 1, device = 'a' }}]\nvariable = [{}]\n{more}",
            (0..words).map(word).collect::<String>()
        );
        let config = crate::config::parse("test", &text).unwrap().config;
        let table = config.table();
        let plan = PollPlan::new(&config.catalog, &table, config.gateway.load_by);
        let readings =
            Readings::new(config.catalog, plan.into(), table.limits.timeout, &Readings::default());
        let (mut keeper, now) = (Keeper::default(), Instant::now());
        keeper.replace(readings.into(), now);
        Self { subscription: keeper.readings().subscribe(), keeper, now }
    }

    fn polled(&mut self, poll: usize, bytes: &[u8]) {
        let completion = Completion::reply(Body::new(Status(2), bytes).unwrap(), self.now);
        let result = PollResult { poll, began: self.now, completion, is_stored: false };
        self.keeper.record(&result, self.now, SystemTime::now());
    }

    fn take(&mut self) -> Vec<String> {
        told(self.keeper.readings().catch_up(&mut self.subscription, 0..0, self.now))
    }
}

fn told(updates: Vec<Update>) -> Vec<String> {
    let words =
        |json: serde_json::Value| format!("{} {}", json["name"], json["value"]).replace('"', "");
    let all = updates.into_iter().filter_map(|update| match update {
        Update::Changed(change) => Some(words(serde_json::from_slice(change.json()).unwrap())),
        Update::Current(reading) => Some(format!("now {}", words(serde_json::json!(reading)))),
        Update::Lost(count) => Some(format!("lost {count}")),
        Update::Node(_) | Update::Reloaded => None,
    });
    all.collect()
}

#[test]
fn readings_are_aged_in_slices_each_once_and_then_nothing_is_done_for_a_second() {
    let mut bench = Bench::new(SLICE + 10, "");
    (0..SLICE + 10).for_each(|poll| bench.polled(poll, &[0, 1]));
    let mut changes_by_wake = Vec::new();
    let start = bench.now;
    bench.take();
    while bench.now < start + Duration::from_secs(6) {
        let wake = bench.keeper.next_wake().unwrap();
        if wake > bench.now {
            bench.keeper.age(bench.now);
            assert_eq!(bench.keeper.next_wake(), Some(wake), "it is not due yet");
        }
        bench.now = wake;
        bench.keeper.age(bench.now);
        changes_by_wake.push(((bench.now - start).as_millis(), bench.take().len()));
        assert!(changes_by_wake.len() < 20);
    }
    let expected =
        [(3006, 0), (3008, 0), (4008, SLICE), (4010, 10), (5010, 0), (5012, 0), (6012, 0)];
    assert_eq!(changes_by_wake[6..], expected);
}

#[test]
fn what_a_module_gives_is_held_back_until_it_has_said_what_it_is_whatever_other_nodes_do() {
    let node = "[[node]]\nname = 'tank'\nroute = [1, 57]\ntype = 'PD3221'\npoll = '1s'";
    let mut bench =
        Bench::new(0, &format!("{node}\n{}", node.replace("tank", "vat").replace("57", "58")));
    let polls = bench.keeper.readings().plan.nodes[0].polls.clone();
    for node in [0, 1] {
        bench.keeper.set_node_state(node, NodeState::Online, bench.now);
    }
    bench.polled(polls.start, &[7]);
    bench.keeper.set_node_state(1, NodeState::Offline, bench.now);
    assert_eq!(bench.take(), [""; 0]);
    bench.polled(polls.end - 1, &3221_u16.to_be_bytes());
    assert_eq!(bench.take(), ["tank.1.FlagReg 7"]);
}

#[tokio::test(start_paused = true)]
async fn a_subscriber_waits_for_news_and_learns_how_much_it_has_missed() {
    let mut bench = Bench::new(1, "");
    let second = Duration::from_secs(1);
    assert!(tokio::time::timeout(second, bench.subscription.wait()).await.is_err());
    [1, 1, 2].into_iter().for_each(|value| bench.polled(0, &[0, value]));
    assert_eq!(bench.subscription.backlog(), 2);
    let updates = tokio::time::timeout(second, bench.subscription.wait()).await.unwrap();
    assert_eq!(told(updates), ["v0 1", "v0 2"]);
    bench.polled(0, &[0, 3]);
    bench.subscription.skip();
    assert_eq!(bench.subscription.backlog(), 0);
    (0..16_390_u16).for_each(|value| bench.polled(0, &value.to_be_bytes()));
    let all = bench.take();
    assert_eq!([&all[0], &all[1], &all[all.len() - 1]], ["lost 6", "v0 6", "v0 16389"]);
}

#[test]
fn a_change_that_comes_just_after_a_look_is_never_followed_by_the_older_reading() {
    let mut bench = Bench::new(4, "");
    bench.polled(3, &[0, 1]);
    let readings = bench.keeper.readings().clone();
    let looks = [2, 3].map(|index| readings.reading_and_serial(index, bench.now));
    bench.polled(3, &[0, 2]);
    let updates = bench.subscription.catch_up(2..4, looks.into(), || false);
    assert_eq!(told(updates), ["v3 1", "v3 2", "now v2 null", "now v3 2"]);
    // A look can know more than the last change does: here, that it is too old.
    bench.polled(3, &[0, 3]);
    bench.now += Duration::from_secs(5);
    let updates = readings.catch_up(&mut bench.subscription, 3..4, bench.now);
    assert_eq!(told(updates), ["v3 3", "now v3 null"]);
}
