//! A panic anywhere ends the process, so that systemd starts a whole one.
//!
//! Only a debug build can be told to panic.

use super::*;

fn the_process_fails_after_a_panic_in(place: &str) {
    let mut gateway = Gateway::after(&format!("ulimit -c 0; export PNET_PANIC_IN={place}"), UDP);
    assert_ne!(gateway.process.exit_status(), Some(0));
    gateway.process.says("panicked");
}

#[test]
fn a_panic_in_a_task_of_the_engine_ends_the_process() {
    the_process_fails_after_a_panic_in("engine-task");
}

#[test]
fn a_panic_in_a_task_of_a_service_ends_the_process() {
    the_process_fails_after_a_panic_in("service-task");
}

#[test]
fn a_panic_in_a_thread_ends_the_process() {
    the_process_fails_after_a_panic_in("thread");
}
