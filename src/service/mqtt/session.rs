//! One connection, from its first message to its end.

use std::time::{Duration, Instant};

use super::connection::{Connection, Filter, News};
use super::disconnection::{Disconnection, Objection};
use super::flight::Flight;
use super::outbox::{Entry, Item};
use super::publisher::{MqttSetup, Publisher, Wake};
use super::topic;
use super::troubles::Trouble;

/// A broker that owes an answer for so long is gone.
const SILENCE: Duration = Duration::from_secs(15);
/// A broker with which the gateway has not caught up for so long is slow.
const BEHIND: Duration = Duration::from_secs(5);
/// What has not gone out by then is not waited for. The will then says `offline`.
const CLOSING_TIME: Duration = Duration::from_secs(1);

pub struct Session<'a> {
    publisher: &'a mut Publisher,
    flight: &'a mut Flight,
    connection: Connection,
    /// What the connection was made with.
    opened_as: MqttSetup,
    is_subscribed: bool,
    /// When the broker last answered, or owed no answer.
    heard: Instant,
    /// When nothing last waited.
    caught_up: Instant,
}

impl<'a> Session<'a> {
    pub fn new(
        publisher: &'a mut Publisher,
        flight: &'a mut Flight,
        connection: Connection,
    ) -> Self {
        let (opened_as, now) = (publisher.setup.clone(), Instant::now());
        Self {
            publisher,
            flight,
            connection,
            opened_as,
            is_subscribed: false,
            heard: now,
            caught_up: now,
        }
    }

    /// `Ok` if the gateway has ended it, for a stop or for other settings.
    pub async fn run(mut self) -> Result<(), Disconnection> {
        self.publisher.source.outbox.connected();
        self.subscribe();
        if self.publisher.twin.begins_look() {
            let status = format!("{}/{}", self.opened_as.prefix, topic::STATUS);
            self.connection.subscribe(Filter::Status, status);
        }
        self.tell_all_anew();
        let result = self.serve().await;
        if result.is_ok() {
            let _ = tokio::time::timeout(CLOSING_TIME, self.close()).await;
        }
        let Publisher { source, troubles, .. } = self.publisher;
        if matches!(result, Err(Disconnection::Closed | Disconnection::Dismissed(_))) {
            self.flight.blame(Instant::now());
        }
        source.outbox.disconnected(self.flight.take());
        troubles.clear(Trouble::Slow);
        result
    }

    /// Sends every reading again. A refusal that still holds is then found again.
    fn tell_all_anew(&mut self) {
        self.publisher.troubles.clear(Trouble::Refusal);
        self.publisher.source.tell_all(Instant::now());
    }

    async fn serve(&mut self) -> Result<(), Disconnection> {
        loop {
            match self.step().await? {
                Some(Wake::End) => return Ok(()),
                Some(Wake::Reload) => {
                    self.flight.forgive();
                    let MqttSetup { settings, prefix } = &self.publisher.setup;
                    if *prefix != self.opened_as.prefix
                        || !settings.connects_as(&self.opened_as.settings)
                    {
                        return Ok(());
                    }
                    // The messages that are retained now expire by the old `refresh`.
                    if settings.refresh != self.opened_as.settings.refresh {
                        self.tell_all_anew();
                    }
                    self.opened_as = self.publisher.setup.clone();
                    self.subscribe();
                }
                Some(Wake::NewPlant) => self.tell_all_anew(),
                Some(Wake::Tick) => self.tick(Instant::now())?,
                Some(Wake::Item) | None => {}
            }
        }
    }

    /// The results and the changes that are left, and then `offline`.
    async fn close(&mut self) -> Result<(), Disconnection> {
        self.is_subscribed = false;
        self.publisher.source.outbox.forget_state();
        while !self.publisher.commands.waiting.is_empty() {
            self.step().await?;
        }
        self.publisher.source.outbox.push(Item::Status(false));
        while self.publisher.source.outbox.others() > 0 || self.flight.len() > 0 {
            self.step().await?;
        }
        self.connection.say_goodbye();
        while !matches!(self.connection.news().await?, News::Left) {}
        Ok(())
    }

    /// Sends what may go, and deals with one thing that happens.
    async fn step(&mut self) -> Result<Option<Wake>, Disconnection> {
        self.send();
        tokio::task::consume_budget().await;
        tokio::select! {
            Some((entry, verdict)) = self.flight.answer() => self.answered(&entry, verdict),
            news = self.connection.news() => self.take(news?),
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
                self.connection.subscribe(Filter::Commands, format!("{}/set/+", setup.prefix));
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
            format!("the broker refuses {prefix}/set/+, so no commands come; see its access rules");
        self.publisher.troubles.set(Trouble::NoCommands, &sentence, None);
    }

    fn send(&mut self) {
        let (in_flight, now) = (self.connection.terms.in_flight, Instant::now());
        let expiry = 2 * self.publisher.setup.settings.refresh;
        // `online` must not overtake the subscription to commands, nor the look at `status`.
        while self.connection.asked.is_empty() {
            let outbox = &mut self.publisher.source.outbox;
            let may_go = |next: &Entry| self.flight.has_room_for(next, in_flight);
            let Some(entry) = outbox.pop_if(may_go) else { return };
            if self.flight.is_left_out(&entry, now) {
                self.refused(&entry, &"it closes the connection over it; see its access rules");
            } else {
                let message = outbox.message(&entry, &self.opened_as.prefix, expiry);
                self.flight.sent(self.connection.publish(message), entry);
            }
        }
    }

    fn answered(&mut self, entry: &Entry, verdict: Result<(), Objection>) {
        self.heard = Instant::now();
        match verdict {
            Ok(()) => self.publisher.meters.published.increment(1),
            Err(objection) => self.refused(entry, &objection),
        }
    }

    fn refused(&mut self, (_, item): &Entry, cause: &dyn std::fmt::Display) {
        let Publisher { setup, troubles, meters, .. } = &mut *self.publisher;
        meters.refused.increment(1);
        let sentence =
            format!("the broker refuses {}/{}: {cause}", self.opened_as.prefix, item.topic());
        troubles.set(Trouble::Refusal, &sentence, Some(2 * setup.settings.refresh));
    }

    fn take(&mut self, news: News) {
        match news {
            News::Left => {}
            News::Subscribed(Filter::Status, _) => self.publisher.twin.look_was_answered(),
            News::Subscribed(Filter::Commands, is_granted) => {
                self.set_subscribed(is_granted && self.is_subscribed)
            }
            News::Message(message, Some(mark)) if message.payload == b"offline" => {
                if self.publisher.twin.sees(mark) {
                    self.is_subscribed = false;
                    self.publisher.found_twin();
                }
            }
            News::Message(message, _) => {
                let rest = message.topic.strip_prefix(&self.opened_as.prefix);
                let level = rest.and_then(|rest| rest.strip_prefix("/set/"));
                if let Some(level) = level.filter(|_| self.is_subscribed) {
                    self.publisher.commands.take(level, &message, self.connection.peer);
                }
            }
        }
    }

    fn tick(&mut self, now: Instant) -> Result<(), Disconnection> {
        let Publisher { setup, source, troubles, .. } = &mut *self.publisher;
        if self.connection.asked.is_empty() && self.flight.len() == 0 {
            self.heard = now;
        } else if now > self.heard + SILENCE {
            return Err(Disconnection::Silent);
        }
        if source.outbox.is_empty() && now < self.heard + BEHIND {
            self.caught_up = now;
            troubles.clear(Trouble::Slow);
        } else if now > self.caught_up.min(self.heard) + BEHIND {
            let broker = &setup.settings.broker;
            let sentence = format!("the broker at {broker} is slow, so readings reach it late");
            troubles.set(Trouble::Slow, &sentence, None);
        }
        source.tick(setup.settings.refresh, now);
        Ok(())
    }
}
