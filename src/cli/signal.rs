//! Lets a command end in good order.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, thread};

use tokio::signal::unix::{SignalKind, signal};

use super::Failure;

/// Catches Ctrl-C and SIGTERM, and gives a flag that either sets.
pub fn stop_on_signal() -> Result<Arc<AtomicBool>, Failure> {
    watch().map_err(|error| Failure::Failed(format!("cannot watch for signals: {error}")))
}

/// Starts a thread that sets the flag at the first signal.
fn watch() -> io::Result<Arc<AtomicBool>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let context = runtime.enter();
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    drop(context);
    let stop = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&stop);
    thread::Builder::new().name("signals".into()).spawn(move || {
        runtime.block_on(async {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        });
        flag.store(true, Ordering::Relaxed);
    })?;
    Ok(stop)
}
