//! `GET /events`: every reading at first, then each change.

use std::sync::Arc;
use std::time::{Duration, Instant};

use http_body_util::Either;
use http_body_util::channel::{Channel, Sender};
use hyper::body::Bytes;
use tokio::sync::watch;

use super::feed::{Event, append};
use super::gate::Credentials;
use super::state::{Api, MOST_STREAMS};
use crate::base::meters;
use crate::service::http::response::{self, Response};
use crate::service::http::visit::Visit;
use crate::service::refusal::{Code, Refusal};
use crate::variables::{Fault, Reading, Readings};

/// So many readings are sent at a time.
const CHUNK: usize = 64;
/// A comment is sent after so long a silence, by which either side can tell that the other is gone.
const PING: Duration = Duration::from_secs(2);

/// Follow every reading
///
/// Server-sent events. The data of each is a reading: all of them at first, then each change. A
/// slow reader skips to the latest. A comment comes after two seconds of silence.
#[utoipa::path(get, path = "/events", operation_id = "events", responses(
    (status = 200, description = "The stream", content_type = "text/event-stream", body = String),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub fn open(
    api: &Api,
    rules: watch::Receiver<Option<Arc<Api>>>,
    visit: &Visit,
    credentials: Credentials,
) -> Result<Response, Refusal> {
    let place = api.lasting.streams.clone().try_acquire_owned().map_err(|_| {
        Code::Busy.because(format!("{MOST_STREAMS} event streams are open; close one first"))
    })?;
    let _ = visit.place.set(place);
    let (output, body) = Channel::new(1);
    tokio::spawn(async {
        meters::api_event_streams().increment(1);
        Stream { output, rules, credentials }.run().await;
        meters::api_event_streams().decrement(1);
    });
    Ok(response::of_body("text/event-stream", Either::Right(body)))
}

/// Its methods give `None` once the stream has ended.
struct Stream {
    output: Sender<Bytes>,
    rules: watch::Receiver<Option<Arc<Api>>>,
    credentials: Credentials,
}

impl Stream {
    /// The API in force, if it still lets this reader in.
    fn api(&self) -> Option<Arc<Api>> {
        self.rules.borrow().clone().filter(|api| api.gate.recognise(&self.credentials).is_ok())
    }

    async fn send(&mut self, text: impl Into<Bytes>) -> Option<()> {
        self.api()?;
        self.output.send_data(text.into()).await.ok()
    }

    async fn run(mut self) -> Option<()> {
        let mut readings = self.api()?.plant().readings.clone();
        let feed = self.api()?.lasting.feed.get(&readings);
        self.send(":\n\n").await?;
        loop {
            let mut events = feed.events.subscribe();
            let sent_up_to = self.send_all(&readings).await?;
            while Arc::ptr_eq(&readings, &self.api()?.plant().readings) {
                let first = tokio::select! {
                    event = events.recv() => event.ok().flatten(),
                    changed = self.rules.changed() => { changed.ok()?; continue }
                    () = tokio::time::sleep(PING) => { self.send(":\n\n").await?; continue }
                };
                let more =
                    (1..CHUNK.min(events.len() + 1)).map(|_| events.try_recv().ok().flatten());
                let Some(batch) = [first].into_iter().chain(more).collect::<Option<Vec<_>>>()
                else {
                    break;
                };
                let mut text = Vec::new();
                batch.iter().for_each(|event| add_if_new(&mut text, event, &readings, &sent_up_to));
                self.send(text).await?;
            }
            let latest = self.api()?.plant().readings.clone();
            self.send_removed(&readings, &latest).await?;
            readings = latest;
        }
    }

    /// Sends every reading. For each chunk it gives the serial up to which it has the changes.
    async fn send_all(&mut self, readings: &Readings) -> Option<Vec<u64>> {
        let count = readings.catalog().variables().len();
        let mut serials = Vec::new();
        for first in (0..count).step_by(CHUNK) {
            serials.push(readings.last_serial());
            let mut text = Vec::new();
            for index in first..count.min(first + CHUNK) {
                append(&mut text, &readings.reading(index, Instant::now()));
            }
            self.send(text).await?;
            tokio::task::yield_now().await;
        }
        Some(serials)
    }

    /// A variable that a reload has removed must not go on looking good.
    async fn send_removed(&mut self, before: &Arc<Readings>, now: &Arc<Readings>) -> Option<()> {
        let variables = if Arc::ptr_eq(before, now) { &[] } else { before.catalog().variables() };
        for chunk in variables.chunks(CHUNK) {
            let mut text = Vec::new();
            for gone in chunk.iter().filter(|it| now.catalog().index_of(&it.name).is_none()) {
                append(&mut text, &Reading::missing(gone.clone(), Fault::NotPolled));
            }
            self.send(text).await?;
            tokio::task::yield_now().await;
        }
        Some(())
    }
}

fn add_if_new(text: &mut Vec<u8>, event: &Event, readings: &Readings, sent_up_to: &[u64]) {
    let catalog = readings.catalog();
    if catalog.variables().get(event.index).is_some_and(|own| Arc::ptr_eq(own, &event.variable)) {
        if event.serial > sent_up_to[event.index / CHUNK] {
            text.extend(&event.text);
        }
    } else if let Some(index) = catalog.index_of(&event.variable.name) {
        // It was made under another configuration, around a reload.
        append(text, &readings.reading(index, Instant::now()));
    }
}
