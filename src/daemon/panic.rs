//! A panic in any task or thread ends the process, so that systemd starts a whole one.
//!
//! Otherwise a port whose task has died would stay "up", and the watchdog would go on being fed.

/// What Rust gives a program whose main thread panics.
const EXIT_STATUS: i32 = 101;

pub fn end_the_process_on_any() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::exit(EXIT_STATUS);
    }));
}

/// No input can cause a panic, so the test of the above asks a debug build for one.
#[cfg(debug_assertions)]
pub fn cause_one_if_asked(engine: &tokio::runtime::Handle) {
    let panic = || panic!("PNET_PANIC_IN has asked for this");
    match std::env::var("PNET_PANIC_IN").as_deref() {
        Ok("engine-task") => drop(engine.spawn(async move { panic() })),
        Ok("service-task") => drop(tokio::spawn(async move { panic() })),
        Ok("thread") => drop(std::thread::spawn(panic)),
        _ => {}
    }
}
