//! What lies past each limit of the promises. These also show that the checker finds it.

use super::LEAST_SEEDS;
use crate::tests::plants::Plant;
use crate::tests::plants::checker::{Record, Violation};
use crate::tests::plants::fault::Breach;
use crate::tests::plants::plan::Plan;

/// Whether one of the plants that the long run finds clean breaks a promise once past a limit.
fn leads_to(breach: Breach, violation: Violation) -> bool {
    let run = |seed| Plant::run(Plan::new(seed, Some(breach)), false);
    (0..LEAST_SEEDS).any(|seed| run(seed).checker.violations.contains_key(&violation))
}

#[test]
fn a_longer_timeout_further_on_lets_an_answer_pass_for_the_next() {
    assert!(leads_to(Breach::LongerTimeoutFurtherOn, Violation::WrongAnswer));
}

#[test]
fn a_way_that_takes_over_a_quarter_of_the_timeout_lets_an_answer_pass_for_the_next() {
    assert!(leads_to(Breach::SlowNetwork, Violation::WrongAnswer));
}

#[test]
fn a_doubled_reply_can_pass_for_the_next() {
    assert!(leads_to(Breach::DoubledReply, Violation::WrongAnswer));
}

#[test]
fn a_host_that_gives_up_early_and_keeps_its_task_number_gets_the_older_answer() {
    assert!(leads_to(Breach::GivingUpEarly, Violation::WrongAnswer));
}

#[test]
fn a_write_that_comes_again_after_its_answer_is_carried_out_again() {
    assert!(leads_to(Breach::RequestAfterItsAnswer, Violation::RepeatedWrite));
}

#[test]
fn a_gateway_that_starts_at_once_after_a_crash_can_take_an_answer_meant_for_its_predecessor() {
    assert!(leads_to(Breach::QuickStartAfterCrash, Violation::WrongAnswer));
}

#[test]
fn a_pause_just_as_a_reply_leaves_lets_a_copy_pass_for_a_new_write() {
    assert!(leads_to(Breach::PauseAsReplyLeaves, Violation::RepeatedWrite));
}

#[test]
fn a_restart_with_a_clock_that_is_set_back_lets_a_write_by_name_in_again() {
    assert!(leads_to(Breach::RepeatAfterRestartAndStepBack, Violation::RepeatedWrite));
}

#[test]
fn a_gateway_further_on_may_write_after_this_one_has_answered_08() {
    assert!((0..LEAST_SEEDS).any(|seed| {
        let checker = Plant::run(Plan::new(seed, None), false).checker;
        checker.violations.is_empty()
            && checker.records.iter().any(Record::was_written_after_time_out)
    }));
}
