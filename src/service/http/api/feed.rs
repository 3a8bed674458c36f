//! Puts each change into words once, for all event streams.

use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use tokio::sync::broadcast;
use tokio_util::task::AbortOnDropHandle;

use crate::variables::{Change, Reading, Readings, Variable};

/// The changes that a stream may fall behind by, before it skips to the latest.
const BACKLOG: usize = 4096;
/// Changes are gathered for so long, so that a stream is not woken for each.
const GATHERING: Duration = Duration::from_millis(50);

/// A change, ready to be sent.
pub struct Event {
    pub index: usize,
    pub serial: u64,
    pub variable: Arc<Variable>,
    pub text: Vec<u8>,
}

/// Adds a reading to a stream's text. JSON has no line break of its own.
pub fn append(text: &mut Vec<u8>, reading: &Reading) {
    text.extend(b"data: ");
    let _ = serde_json::to_writer(&mut *text, reading);
    text.extend(b"\n\n");
}

/// It runs while some stream holds it. `None` among its events stands for changes that were lost.
pub struct Feed {
    pub events: broadcast::Sender<Option<Arc<Event>>>,
    _task: AbortOnDropHandle<()>,
}

#[derive(Default)]
pub struct SharedFeed(Mutex<Weak<Feed>>);

impl SharedFeed {
    pub fn get(&self, readings: &Readings) -> Arc<Feed> {
        let mut running = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        running.upgrade().unwrap_or_else(|| {
            let events = broadcast::Sender::new(BACKLOG);
            let task = tokio::spawn(pass_on(readings.subscribe(), events.clone()));
            let feed = Arc::new(Feed { events, _task: AbortOnDropHandle::new(task) });
            *running = Arc::downgrade(&feed);
            feed
        })
    }
}

async fn pass_on(
    mut changes: broadcast::Receiver<Change>,
    events: broadcast::Sender<Option<Arc<Event>>>,
) {
    loop {
        let event = match changes.recv().await {
            Ok(Change { index, serial, reading }) => {
                let mut text = Vec::new();
                append(&mut text, &reading);
                Some(Arc::new(Event { index, serial, variable: reading.variable, text }))
            }
            Err(broadcast::error::RecvError::Lagged(_)) => None,
            Err(broadcast::error::RecvError::Closed) => return,
        };
        let _ = events.send(event);
        if changes.is_empty() {
            tokio::time::sleep(GATHERING).await;
        }
    }
}
