//! Lets a command end in good order.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::{io, thread};

use tokio::signal::unix::{SignalKind, signal};

use super::Failure;

/// Catches Ctrl-C and SIGTERM, and gives a flag that either sets.
pub fn stop_on_signal() -> Result<Arc<AtomicBool>, Failure> {
    watch(&[SignalKind::interrupt(), SignalKind::terminate()]).map_err(cannot_watch)
}

/// The same, and Ctrl-\ or a terminal that goes away sets it too. For a command that unlocks a node.
pub fn stop_on_signal_or_hang_up() -> Result<Arc<AtomicBool>, Failure> {
    watch(&[
        SignalKind::interrupt(),
        SignalKind::terminate(),
        SignalKind::hangup(),
        SignalKind::quit(),
    ])
    .map_err(cannot_watch)
}

fn cannot_watch(error: io::Error) -> Failure {
    Failure::Failed(format!("cannot watch for signals: {error}"))
}

/// Starts a thread that sets the flag at the first signal.
fn watch(kinds: &[SignalKind]) -> io::Result<Arc<AtomicBool>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let context = runtime.enter();
    let mut signals = kinds.iter().map(|&kind| signal(kind)).collect::<io::Result<Vec<_>>>()?;
    drop(context);
    let stop = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&stop);
    thread::Builder::new().name("signals".into()).spawn(move || {
        runtime.block_on(std::future::poll_fn(|context| {
            let has_come = signals.iter_mut().any(|signal| signal.poll_recv(context).is_ready());
            if has_come { Poll::Ready(()) } else { Poll::Pending }
        }));
        flag.store(true, Ordering::Relaxed);
    })?;
    Ok(stop)
}
