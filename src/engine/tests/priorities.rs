//! Urgent requests, polling, and shared reads.

use super::*;

const URGENT_LOAD: &[u8] = &[2, 3, 0, 0x90, 4];
const SHARED_LOAD: &[u8] = &[2, 3, 0, 0x81, 4];

fn rig() -> Rig {
    Rig::with(
        "[[variable]]\nname = 'a'\nroute = [1, 57]\nswno = 0x90\ntype = 'real'\nurgent = true\n\
         [[variable]]\nname = 'b'\nroute = [1, 57]\nswno = 0x81\ntype = 'real'\nmax_age = '100ms'",
    )
}

/// Lets the node respond to all that waits, and gives the first letter of each one's number.
fn order_served(rig: &mut Rig) -> String {
    let mut order = String::new();
    while let Some((_, job)) = rig.jobs.front() {
        order.push(match job.body.info()[1] {
            0x90 => 'U',
            0x70 => 'p',
            _ => '.',
        });
        rig.node_responds(VALUE);
    }
    order
}

#[test]
fn urgent_requests_go_first_and_polling_last_but_nobody_starves() {
    let mut rig = rig();
    (1..=20).for_each(|task| rig.ask(2, &format!("9.{task} > 41.1.57"), LOAD));
    for call in 0..2 {
        rig.call(call, Origin::POLLING, &[1, 57], &[2, 3, 0, 0x70, 4]);
    }
    (1..=7).for_each(|task| rig.ask(3, &format!("9.{task} > 41.1.57"), URGENT_LOAD));
    assert_eq!(order_served(&mut rig), "..UUU.UUU.U.............p...p");
}

#[test]
fn with_fifty_clients_flooding_an_urgent_client_waits_at_most_two_transactions() {
    let mut rig = rig();
    for round in 1..=100 {
        (100..150).for_each(|client| {
            rig.ask(client, &format!("9.{round} > 41.1.{}", 57 + client % 3), LOAD)
        });
        (0..round % 7).for_each(|_| rig.node_responds(VALUE));
        rig.ask(9, "9 > 41.1.57", LOAD);
        rig.forget();
        (0..3).for_each(|_| rig.node_responds(VALUE));
        assert!(rig.said.contains(&"10.0.0.9: 41.1.57.0 > 9: 02 01 2A".into()), "{:?}", rig.said);
    }
}

#[test]
fn fifty_clients_that_read_ten_times_a_second_cost_about_ten_transactions_a_second() {
    let mut rig = rig();
    let mut transactions = 0;
    for step in 0..5000 {
        rig.ask(100 + (step % 50) as u8, "9 > 41.1.57", SHARED_LOAD);
        rig.pass(2);
        // A transaction takes 3 ms.
        if step % 2 == 1 && !rig.jobs.is_empty() {
            rig.node_responds(VALUE);
            transactions += 1;
        }
    }
    assert!((90..=100).contains(&transactions), "{transactions}");
    assert_eq!(rig.said.iter().filter(|line| line.ends_with("02 01 2A")).count(), 5000);
}

#[test]
fn a_write_discards_the_kept_value_and_one_that_was_on_its_way() {
    for (write_to, kept_already) in [("41.1.57", true), ("41.1.57", false), ("41.1.126", true)] {
        let mut rig = rig();
        rig.ask(2, "9 > 41.1.57", SHARED_LOAD);
        if kept_already {
            rig.node_responds(VALUE);
        }
        rig.ask(1, &format!("9 > {write_to}"), STORE);
        if !kept_already {
            rig.node_responds(VALUE);
        }
        rig.node_responds(STORED);
        rig.forget();
        rig.ask(2, "9 > 41.1.57", SHARED_LOAD);
        rig.expect(&["bus 1: 5 > 57: 02 03 00 81 04"]);
    }
}

#[test]
fn nothing_else_is_kept_and_neither_is_a_failure() {
    let mut rig = rig();
    let other_length = [2, 3, 0, 0x81, 2];
    let absolute = [0xA, 3, 0, 0x81, 4];
    for (request, reply) in
        [(LOAD, VALUE), (&other_length, VALUE), (&absolute, VALUE), (SHARED_LOAD, &[0x28, 0])]
    {
        for _ in 0..2 {
            rig.ask(2, "9 > 41.1.57", request);
            assert_eq!(rig.jobs.len(), 1);
            rig.node_responds(reply);
        }
    }
}

#[test]
fn a_load_does_not_wait_for_one_of_a_lower_priority_and_only_so_many_wait() {
    let mut rig = rig();
    rig.ask(2, "9 > 41.1.57", SHARED_LOAD);
    rig.ask(9, "9 > 41.1.57", SHARED_LOAD);
    assert_eq!(rig.jobs.len(), 2);

    let variable = "name = 'b'\nroute = [1, 57]\nswno = 0x81\ntype = 'real'\nmax_age = '1ms'";
    let mut rig = Rig::with(&format!("port_queue = 2\n[[variable]]\n{variable}"));
    for _ in 0..2 {
        (2..=4).for_each(|from| rig.ask(from, "9 > 41.1.57", SHARED_LOAD));
        assert_eq!(rig.jobs.len(), 1);
        rig.ask(5, "9 > 41.1.57", SHARED_LOAD);
        assert_eq!(rig.jobs.len(), 2);
        (0..2).for_each(|_| rig.node_responds(VALUE));
        rig.pass(1);
    }
}

#[test]
fn nothing_is_shared_until_the_last_of_two_writes_has_ended() {
    let mut rig = rig();
    rig.ask(1, "9.1 > 41.1.57", STORE);
    rig.ask(1, "9.2 > 41.1.57", &[1, 3, 0, 0x88, 7]);
    rig.node_responds(STORED);
    (2..=3).for_each(|from| rig.ask(from, "9 > 41.1.57", SHARED_LOAD));
    assert_eq!(order_served(&mut rig).len(), 3);
    (2..=3).for_each(|from| rig.ask(from, "9 > 41.1.57", SHARED_LOAD));
    assert_eq!(order_served(&mut rig).len(), 1);
}

#[test]
fn a_reload_discards_the_kept_values() {
    let mut rig = rig();
    rig.ask(2, "9 > 41.1.57", SHARED_LOAD);
    rig.node_responds(VALUE);
    rig.engine.configure(rig.engine.router().table().clone(), &[], rig.now);
    rig.ask(2, "9 > 41.1.57", SHARED_LOAD);
    assert_eq!(rig.jobs.len(), 1);
}

#[test]
fn a_reply_that_lay_unread_is_not_shared_with_a_load_for_which_it_is_too_old() {
    for (millis_later, asks_again) in [(50, false), (100, false), (101, true)] {
        let mut rig = rig();
        rig.ask(2, "9 > 41.1.57", SHARED_LOAD);
        let (on, job) = rig.jobs.pop_front().unwrap();
        let outcome = Outcome::Response(body(VALUE));
        let reply = Input::Outcome { id: job.id, outcome, arrived: rig.now };
        rig.pass(millis_later);
        rig.ask(3, "9 > 41.1.57", SHARED_LOAD);
        rig.input(on.get(), reply);
        assert_eq!(!rig.jobs.is_empty(), asks_again, "{millis_later}");
    }
}

#[test]
fn a_value_is_kept_for_less_than_its_max_age() {
    let mut rig = rig();
    rig.ask(2, "9 > 41.1.57", SHARED_LOAD);
    rig.node_responds(VALUE);
    for (millis, jobs) in [(99, 0), (1, 1)] {
        rig.pass(millis);
        rig.ask(2, "9 > 41.1.57", SHARED_LOAD);
        assert_eq!(rig.jobs.len(), jobs);
    }
}

#[test]
fn a_controllers_reads_feed_a_watchdog_and_are_shared_only_once_there_is_known_to_be_none() {
    const SECOND: &[u8] = &[0x02, 0x04, 0x3F, 0x80, 0, 0];
    for (preset, is_shared) in [(SECOND, false), (&[0x30, 0x00], true)] {
        let variable = "name = 'b'\nroute = [3, 57]\nswno = 0x81\ntype = 'real'\nmax_age = '1h'";
        let mut rig = Rig::with(&format!("[[variable]]\n{variable}"));
        rig.engine.guard_watchdogs(WatchdogSettings::default(), LoadBy::default(), rig.now);
        let mut have_gone = Vec::new();
        for _ in 0..4 {
            rig.bus_brings("1.1 > 5.3.57", SHARED_LOAD);
            have_gone.push(!rig.jobs.is_empty());
            while let Some((_, job)) = rig.jobs.front() {
                rig.node_responds(if job.body == body(SHARED_LOAD) { VALUE } else { preset });
            }
            rig.pass(200);
        }
        assert_eq!(have_gone, [true, true, !is_shared, !is_shared]);
    }
}
