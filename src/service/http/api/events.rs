//! `GET /events`: every reading at first, then each change.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Either;
use http_body_util::channel::{Channel, Sender};
use hyper::body::Bytes;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::gate::Credentials;
use super::state::{Api, MOST_STREAMS};
use crate::base::meters;
use crate::plant::{Code, Plant, Refusal};
use crate::service::http::response::{self, Response};
use crate::service::http::visit::Visit;
use crate::variables::{Subscription, Update};

/// So many readings are sent at a time.
const CHUNK: usize = 64;
/// The changes that a stream may fall behind by, before it skips to the latest.
const BACKLOG: usize = 4096;
/// Changes are gathered for so long, so that a stream is not woken for each.
const GATHERING: Duration = Duration::from_millis(50);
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
    let follower = Follower::new(&api.plant());
    tokio::spawn(async {
        meters::api_event_streams().increment(1);
        Stream { output, rules, credentials, follower }.run().await;
        meters::api_event_streams().decrement(1);
    });
    Ok(response::of_body("text/event-stream", Either::Right(body)))
}

/// What one reader has been told. It holds no plant, since a reader may stall across reloads.
struct Follower {
    subscription: Subscription,
    unsent: VecDeque<Update>,
    /// The variable whose reading goes next, and how many have gone since all were last owed. They
    /// go round, so a reader that falls behind again and again still gets each.
    next: usize,
    told: usize,
    /// How many of the removed names it knows of.
    removed: u64,
}

impl Follower {
    fn new(plant: &Plant) -> Self {
        let (subscription, removed) = (plant.subscribe(), plant.removed().count());
        Self { subscription, unsent: VecDeque::new(), next: 0, told: 0, removed }
    }

    /// Takes the next few of the readings that the reader is owed, if there are any.
    fn take_owed(&mut self, plant: &Plant) -> bool {
        if self.subscription.backlog() > BACKLOG {
            self.subscription.skip();
            self.told = 0;
        }
        // A variable that a reload has removed must not go on looking good.
        let removed: Vec<_> = plant.removed().after(self.removed).take(CHUNK).collect();
        if let Some(&(_, count)) = removed.last() {
            self.removed = count;
            self.unsent.extend(plant.catch_up(&mut self.subscription, 0..0));
            self.unsent.extend(removed.into_iter().map(|(reading, _)| Update::Current(reading)));
            return true;
        }
        let count = plant.variables().len();
        if self.told >= count {
            return false;
        }
        let first = if self.next < count { self.next } else { 0 };
        self.next = count.min(first + CHUNK).min(first + count - self.told);
        self.told += self.next - first;
        self.unsent.extend(plant.catch_up(&mut self.subscription, first..self.next));
        true
    }

    /// The next few events. JSON has no line break of its own.
    fn next_text(&mut self) -> Vec<u8> {
        let mut text = Vec::new();
        for update in self.unsent.drain(..CHUNK.min(self.unsent.len())) {
            match update {
                Update::Changed(change) => {
                    text.extend([b"data: ", change.json(), b"\n\n"].concat())
                }
                Update::Current(reading) => {
                    text.extend(b"data: ");
                    let _ = serde_json::to_writer(&mut text, &reading);
                    text.extend(b"\n\n");
                }
                Update::Reloaded => (self.next, self.told) = (0, 0),
                Update::Lost(_) => self.told = 0,
                Update::Node(_) => {}
            }
        }
        text
    }
}

/// Its methods give `None` once the stream has ended.
struct Stream {
    output: Sender<Bytes>,
    rules: watch::Receiver<Option<Arc<Api>>>,
    credentials: Credentials,
    follower: Follower,
}

impl Stream {
    /// The API in force, if it still lets this reader in. The changes of a new plant can come a
    /// moment before its rules, which this then waits for.
    async fn api(&mut self) -> Option<Arc<Api>> {
        let is_settled = |api: &Option<Arc<Api>>| api.as_ref().is_none_or(|api| api.is_in_force());
        let api = self.rules.wait_for(is_settled).await.ok()?.clone();
        api.filter(|api| api.gate.recognise(&self.credentials).is_ok())
    }

    async fn send(&mut self, text: impl Into<Bytes>) -> Option<()> {
        self.api().await?;
        self.output.send_data(text.into()).await.ok()
    }

    async fn run(mut self) -> Option<()> {
        self.send(":\n\n").await?;
        loop {
            while !self.follower.unsent.is_empty() {
                let text = self.follower.next_text();
                self.send(text).await?;
            }
            let plant = self.api().await?.plant();
            let was_owed = self.follower.take_owed(&plant);
            drop(plant);
            if was_owed {
                tokio::task::yield_now().await;
                continue;
            }
            if self.follower.subscription.backlog() == 0 {
                sleep(GATHERING).await;
            }
            tokio::select! {
                updates = timeout(PING, self.follower.subscription.wait()) => match updates {
                    Ok(updates) => self.follower.unsent.extend(updates),
                    Err(_) => self.send(":\n\n").await?,
                },
                changed = self.rules.changed() => changed.ok()?,
            }
        }
    }
}
