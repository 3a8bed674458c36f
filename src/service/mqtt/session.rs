//! One connection, from its first message to its end.

use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::time::{sleep_until, timeout};

use super::batches::MOST_CHANGES;
use super::connection::{Connection, Filter, Message, News};
use super::disconnection::{Disconnection, ReasonCode};
use super::flight::{Flight, Progress, Verdict};
use super::parcel::{Cargo, Parcel};
use super::publisher::{MqttSetup, Publisher, Wake};
use super::topic;
use super::troubles::Trouble;

/// A broker that owes an answer for so long is gone.
const SILENCE: Duration = Duration::from_secs(15);
/// It also gets the time that the message takes on the thinnest line, of so many bytes a second.
const THINNEST_LINE: u64 = 250;
/// A broker with which the gateway has not caught up for so long is slow.
const BEHIND: Duration = Duration::from_secs(5);
/// With `batch`, it is slow if the backlog has still grown after so long.
const BEHIND_WITH_BATCHES: Duration = Duration::from_secs(60);
/// For the last changes, and again for `offline`. After that the will has to say it.
const CLOSING_TIME: Duration = Duration::from_millis(500);

pub struct Session<'a> {
    publisher: &'a mut Publisher,
    flight: &'a mut Flight,
    connection: Connection,
    /// What the connection was made with.
    opened_as: MqttSetup,
    is_subscribed: bool,
    /// When the broker last answered, or owed no answer.
    heard: Instant,
    /// When nothing last waited, and the backlog's depth then.
    caught_up: (Instant, u64),
    /// The outbox had nothing to send at the last try.
    is_idle: bool,
}

impl<'a> Session<'a> {
    pub fn new(
        publisher: &'a mut Publisher,
        flight: &'a mut Flight,
        connection: Connection,
    ) -> Self {
        let (opened_as, now) = (publisher.setup.clone(), Instant::now());
        let caught_up = (now, publisher.outbox.backlog.depth());
        Self {
            publisher,
            flight,
            connection,
            opened_as,
            is_subscribed: false,
            heard: now,
            caught_up,
            is_idle: false,
        }
    }

    /// `Ok` if the gateway has ended it, for a stop or for other settings.
    pub async fn run(mut self) -> Result<(), Disconnection> {
        self.publisher.outbox.connected();
        // A refusal that still holds is found again.
        self.publisher.troubles.clear(Trouble::Refusal);
        self.subscribe();
        if self.publisher.twin.begins_look(self.opened_as.settings.has_own_client_id()) {
            self.connection.subscribe(Filter::Status, &self.opened_as.prefix);
        }
        let result = self.serve().await;
        match &result {
            Ok(()) => self.close().await,
            Err(Disconnection::Closed) => self.flight.blame(None, Instant::now()),
            Err(Disconnection::Dismissed(why)) => self.flight.blame(Some(why.code), Instant::now()),
            Err(_) => {}
        }
        self.publisher.outbox.disconnected(self.flight.disconnected());
        self.publisher.troubles.clear(Trouble::Slow);
        result
    }

    async fn serve(&mut self) -> Result<(), Disconnection> {
        loop {
            self.send();
            match self.step().await? {
                Some(Wake::End) => return Ok(()),
                Some(Wake::Reload) => {
                    self.flight.doubts.forgive();
                    let MqttSetup { settings, prefix } = &self.publisher.setup;
                    if *prefix != self.opened_as.prefix
                        || !settings.connects_as(&self.opened_as.settings)
                    {
                        return Ok(());
                    }
                    // `online` expires by the old `refresh`.
                    if settings.refresh != self.opened_as.settings.refresh {
                        self.publisher.outbox.tell_all(Instant::now());
                    }
                    self.opened_as = self.publisher.setup.clone();
                    self.subscribe();
                }
                Some(Wake::Tick) => self.tick(Instant::now())?,
                Some(Wake::Outbox) | None => {}
            }
        }
    }

    /// The results and the changes that are left, and then `offline`.
    async fn close(&mut self) {
        self.is_subscribed = false;
        // Under other settings, the backlog is for the next connection.
        if self.publisher.is_ending {
            self.publisher.outbox.begin_closing();
        } else {
            self.publisher.outbox.close();
        }
        let _ = timeout(CLOSING_TIME, self.drain()).await;
        if self.publisher.is_ending {
            self.publisher.outbox.close();
        }
        let _ = timeout(CLOSING_TIME, self.leave()).await;
    }

    /// Ends when all has been sent and answered.
    async fn drain(&mut self) -> Result<(), Disconnection> {
        loop {
            self.send();
            let Publisher { outbox, commands, .. } = &self.publisher;
            let is_more_to_come = outbox.is_saving() || !commands.waiting.is_empty();
            if self.is_idle && self.flight.is_empty() && !is_more_to_come {
                return Ok(());
            }
            self.step().await?;
        }
    }

    async fn leave(&mut self) -> Result<(), Disconnection> {
        self.drain().await?;
        self.connection.say_goodbye();
        while !matches!(self.connection.news().await?, News::Left) {}
        Ok(())
    }

    /// Deals with one thing that happens.
    async fn step(&mut self) -> Result<Option<Wake>, Disconnection> {
        tokio::task::consume_budget().await;
        let now = Instant::now();
        let resumes_at = self.flight.pace.resumes_at(now);
        tokio::select! {
            Some(progress) = self.flight.progress() => {
                self.take_progress(progress);
                // Answers come in runs, and all that they make room for then goes in one write.
                while let Some(Some(progress)) = self.flight.progress().now_or_never() {
                    self.take_progress(progress);
                }
            }
            () = sleep_until(resumes_at.unwrap_or(now).into()), if resumes_at.is_some() => {}
            news = self.connection.news() => self.take_news(news?),
            wake = self.publisher.attend() => return Ok(Some(wake)),
        }
        Ok(None)
    }

    fn subscribe(&mut self) {
        let Publisher { setup, troubles, .. } = &mut *self.publisher;
        if setup.settings.write.is_none() || troubles.has(Trouble::SharedPrefix) {
            return;
        }
        if !self.is_subscribed {
            let takes_wildcards = self.connection.terms.takes_wildcards;
            if takes_wildcards {
                self.connection.subscribe(Filter::Commands, &setup.prefix);
            }
            self.set_subscribed(takes_wildcards);
        }
    }

    fn set_subscribed(&mut self, is_subscribed: bool) {
        self.is_subscribed = is_subscribed;
        if is_subscribed {
            return self.publisher.troubles.clear(Trouble::NoCommands);
        }
        let prefix = &self.opened_as.prefix;
        let sentence =
            format!("the broker refuses {prefix}/set/#, so no commands come; see its access rules");
        self.publisher.troubles.set(Trouble::NoCommands, &sentence, None);
    }

    /// Sends what may go.
    fn send(&mut self) {
        let Publisher { outbox, twin, .. } = &mut *self.publisher;
        let (connection, now) = (&self.connection, Instant::now());
        self.is_idle = false;
        // `online` must not overtake the subscription to commands, nor the look at `status`.
        while connection.asked.is_empty() {
            let new = || {
                let next = outbox.next(now);
                self.is_idle = next.is_none();
                next
            };
            let Some(parcel) = self.flight.next(connection.terms.in_flight, now, new) else {
                break;
            };
            let mark = parcel.says_online().then(|| twin.new_mark());
            self.flight
                .send(parcel, now, |it| connection.publish(&self.opened_as.prefix, it, mark));
        }
        let is_gathering =
            outbox.settings.batch.is_some() && outbox.backlog.depth() < MOST_CHANGES as u64;
        if is_gathering || (self.is_idle && outbox.settings.batch.is_none()) {
            self.caught_up = (now, outbox.backlog.depth());
        }
    }

    fn take_progress(&mut self, progress: Progress) {
        self.heard = Instant::now();
        let Publisher { outbox, troubles, meters, .. } = &mut *self.publisher;
        let (parcel, verdict) = match progress {
            Progress::Settled(parcel, verdict) => (parcel, verdict),
            Progress::Deferred(objection) => {
                let sentence = format!(
                    "the broker puts messages off, so they go again more slowly: {objection}"
                );
                return troubles.set(Trouble::Deferral, &sentence, Some(2 * BEHIND));
            }
        };
        let (cause, is_too_large) = match verdict {
            _ if matches!(parcel.cargo, Cargo::Batch(it) if !outbox.batches.awaits(it)) => return,
            Verdict::Taken => {
                meters.published.increment(1);
                if let Cargo::Batch(_) = parcel.cargo {
                    troubles.clear(Trouble::BatchRefusal);
                }
                return outbox.settle(&parcel, true);
            }
            Verdict::Refused(why) => (why.to_string(), why.code == ReasonCode::TOO_LARGE),
            Verdict::LeftOut => (
                "it closes the connection over it, or keeps failing; see its access rules".into(),
                false,
            ),
        };
        self.refused(&parcel, &cause, is_too_large);
    }

    fn refused(&mut self, parcel: &Parcel, cause: &str, is_too_large: bool) {
        let Publisher { outbox, setup, troubles, meters, .. } = &mut *self.publisher;
        let sentence =
            format!("the broker refuses {}/{}: {cause}", self.opened_as.prefix, parcel.topic);
        match parcel.cargo {
            Cargo::Batch(_) if !is_too_large => {
                outbox.take_back_batches().hold_back(Instant::now());
                let sentence = format!("{sentence}. The changes wait");
                return troubles.set(Trouble::BatchRefusal, &sentence, None);
            }
            Cargo::Batch(_) if outbox.halve_batches() => return,
            Cargo::Batch(_) => {}
            _ => outbox.settle(parcel, false),
        }
        meters.refused.increment(1);
        troubles.set(Trouble::Refusal, &sentence, Some(2 * setup.settings.refresh));
    }

    fn take_news(&mut self, news: News) {
        let prefix = &self.opened_as.prefix;
        match news {
            News::Left => {}
            News::Subscribed(Filter::Status, _) => self.publisher.twin.look_was_answered(),
            News::Subscribed(Filter::Commands, false) => {
                self.connection.subscribe(Filter::FlatCommands, prefix);
            }
            News::Subscribed(_, is_granted) => {
                self.set_subscribed(is_granted && self.is_subscribed)
            }
            News::Message(message) => match topic::below(prefix, &message.topic) {
                Some(topic::STATUS) => self.take_status(message),
                Some(topic) if self.is_subscribed => {
                    let Some(levels) = topic.strip_prefix("set/") else { return };
                    self.publisher.commands.take(levels, &message, self.connection.peer);
                }
                _ => {}
            },
        }
    }

    fn take_status(&mut self, Message { mark, payload, is_retained, .. }: Message) {
        let is_alive = payload == "online" && !is_retained;
        let Some(mark) = mark.filter(|_| is_alive || payload == "offline") else { return };
        let Publisher { twin, troubles, .. } = self.publisher;
        if twin.sees(mark, is_alive) && !troubles.has(Trouble::SharedPrefix) {
            self.is_subscribed = false;
            self.publisher.found_twin();
            // The other gateway learns of this one by its `online`.
            self.publisher.outbox.tell_all(Instant::now());
        }
    }

    fn tick(&mut self, now: Instant) -> Result<(), Disconnection> {
        let Publisher { setup, outbox, troubles, .. } = &mut *self.publisher;
        let owed = self.flight.oldest().map(Parcel::size);
        let on_the_line = Duration::from_secs(owed.unwrap_or(0) as u64 / THINNEST_LINE);
        if owed.is_none() && self.connection.asked.is_empty() {
            self.heard = now;
        } else if now > self.heard + on_the_line + SILENCE {
            return Err(Disconnection::Silent);
        }
        let (caught_up_at, depth_then) = self.caught_up;
        let is_behind = match setup.settings.batch {
            None => now > caught_up_at + BEHIND,
            Some(_) if troubles.has(Trouble::BatchRefusal) => false,
            Some(_) => {
                now > caught_up_at + BEHIND_WITH_BATCHES && outbox.backlog.depth() > depth_then
            }
        };
        if !is_behind && now < self.heard + on_the_line + BEHIND {
            troubles.clear(Trouble::Slow);
            return Ok(());
        }
        let mends = match setup.settings.batch {
            Some(_) => "send less, by a wider `deadband` or a longer `poll`".into(),
            None => format!(
                "it takes {} messages in each round trip. Set `batch`, or raise its limit on \
                 messages in flight (`max_inflight_messages` in mosquitto)",
                self.connection.terms.in_flight
            ),
        };
        let broker = &setup.settings.broker;
        let sentence =
            format!("the broker at {broker} is slow, so readings reach it late; {mends}");
        troubles.set(Trouble::Slow, &sentence, None);
        Ok(())
    }
}
