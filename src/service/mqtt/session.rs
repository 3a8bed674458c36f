//! One connection, from its first message to its end.

use std::time::{Duration, Instant};

use super::client::{Client, MqttSetup, Wake};
use super::ending::{Ending, Reason};
use super::outbox::{Entry, Item};
use super::topic;
use super::troubles::Trouble;
use super::wire::{Link, News, Subscription};

/// A broker that owes an answer for so long is gone.
const SILENCE: Duration = Duration::from_secs(15);
/// A broker with which the gateway has not caught up for so long is slow.
const BEHIND: Duration = Duration::from_secs(5);
/// What has not gone out by then is not waited for. The will then says `offline`.
const CLOSING_TIME: Duration = Duration::from_secs(1);

pub struct Session<'a> {
    client: &'a mut Client,
    link: Link,
    /// What the connection was made with.
    opened_as: MqttSetup,
    is_subscribed: bool,
    pinged: Instant,
    awaits_pong: bool,
    /// When the broker last answered, or owed no answer.
    heard: Instant,
    /// When nothing last waited.
    caught_up: Instant,
}

impl<'a> Session<'a> {
    pub fn new(client: &'a mut Client, link: Link) -> Self {
        let (opened_as, now) = (client.setup.clone(), Instant::now());
        let (is_subscribed, awaits_pong) = (false, false);
        Self {
            client,
            link,
            opened_as,
            is_subscribed,
            pinged: now,
            awaits_pong,
            heard: now,
            caught_up: now,
        }
    }

    /// `Ok` if the gateway has ended it, for a stop or for other settings.
    pub async fn run(mut self) -> Result<(), Ending> {
        self.client.source.outbox.connected();
        self.subscribe();
        if self.client.twin.begins_look() {
            let status = format!("{}/{}", self.opened_as.prefix, topic::STATUS);
            self.link.subscribe(Subscription::Status, status);
        }
        self.tell_all_anew();
        let result = self.serve().await;
        if result.is_ok() {
            let _ = tokio::time::timeout(CLOSING_TIME, self.close()).await;
        }
        let Client { flight, source, troubles, .. } = self.client;
        if matches!(result, Err(Ending::Closed | Ending::Dismissed(_))) {
            flight.blame(Instant::now());
        }
        source.outbox.disconnected(flight.take());
        troubles.clear(Trouble::Slow);
        result
    }

    /// Sends every reading again. A refusal that still holds is then found again.
    fn tell_all_anew(&mut self) {
        self.client.troubles.clear(Trouble::Refusal);
        self.client.source.tell_all(Instant::now());
    }

    async fn serve(&mut self) -> Result<(), Ending> {
        loop {
            match self.step().await? {
                Some(Wake::End) => return Ok(()),
                Some(Wake::Reload) => {
                    let MqttSetup { settings, prefix } = &self.client.setup;
                    if *prefix != self.opened_as.prefix
                        || !settings.connects_as(&self.opened_as.settings)
                    {
                        return Ok(());
                    }
                    // The messages that are retained now expire by the old `refresh`.
                    if settings.refresh != self.opened_as.settings.refresh {
                        self.tell_all_anew();
                    }
                    self.opened_as = self.client.setup.clone();
                    self.subscribe();
                }
                Some(Wake::NewPlant) => self.tell_all_anew(),
                Some(Wake::Tick) => self.tick(Instant::now())?,
                Some(Wake::Item) | None => {}
            }
        }
    }

    /// The results and the changes that are left, and then `offline`.
    async fn close(&mut self) -> Result<(), Ending> {
        self.is_subscribed = false;
        self.client.source.outbox.forget_state();
        while !self.client.commands.waiting.is_empty() {
            self.step().await?;
        }
        self.client.source.outbox.push(Item::Status(false));
        while self.client.source.outbox.others() > 0 || self.client.flight.len() > 0 {
            self.step().await?;
        }
        self.link.say_goodbye();
        while !self.link.is_written() {
            self.link.news().await?;
        }
        Ok(())
    }

    /// Sends what may go, and deals with one thing that happens.
    async fn step(&mut self) -> Result<Option<Wake>, Ending> {
        self.send();
        tokio::task::consume_budget().await;
        tokio::select! {
            news = self.link.news() => self.take(news?),
            wake = self.client.attend() => return Ok(Some(wake)),
        }
        Ok(None)
    }

    fn subscribe(&mut self) {
        let Client { setup, commands, troubles, .. } = &mut *self.client;
        if setup.settings.write.is_none() || troubles.has(Trouble::SharedPrefix) {
            return;
        }
        commands.expect();
        if !self.is_subscribed {
            let filter = format!("{}/set/+", setup.prefix);
            let is_asked = self.link.terms.takes_wildcards
                && self.link.subscribe(Subscription::Commands, filter);
            self.set_subscribed(is_asked);
        }
    }

    fn set_subscribed(&mut self, is_subscribed: bool) {
        self.is_subscribed = is_subscribed;
        if is_subscribed {
            return self.client.troubles.clear(Trouble::NoCommands);
        }
        let prefix = &self.opened_as.prefix;
        let sentence =
            format!("the broker refuses {prefix}/set/+, so no commands come; see its access rules");
        self.client.troubles.set(Trouble::NoCommands, &sentence, None);
    }

    fn send(&mut self) {
        let (terms, now) = (self.link.terms, Instant::now());
        let expiry = 2 * self.client.setup.settings.refresh;
        while self.link.has_room() {
            let Client { source, flight, meters, .. } = &mut *self.client;
            let may_go = |next: &Entry| flight.has_room_for(next, terms.in_flight);
            let Some(entry) = source.outbox.pop_if(may_go) else { return };
            let message = source.outbox.message(&entry, &self.opened_as.prefix, expiry);
            let id = flight.next_id();
            if flight.is_left_out(&entry, now) {
                self.refused(&entry, &"it closes the connection over it; see its access rules");
            } else if !self.link.publish(message, id) {
                self.refused(&entry, &Reason::TOO_LARGE);
            } else if terms.acknowledges {
                flight.sent(id, entry);
            } else {
                meters.published.increment(1);
            }
        }
    }

    fn refused(&mut self, (_, item): &Entry, cause: &dyn std::fmt::Display) {
        let Client { setup, troubles, meters, .. } = &mut *self.client;
        meters.refused.increment(1);
        let sentence =
            format!("the broker refuses {}/{}: {cause}", self.opened_as.prefix, item.topic());
        troubles.set(Trouble::Refusal, &sentence, Some(2 * setup.settings.refresh));
    }

    fn take(&mut self, news: News) {
        if !matches!(news, News::Written) {
            self.heard = Instant::now();
        }
        match news {
            News::Written => {}
            News::Pong => self.awaits_pong = false,
            News::Subscribed(Subscription::Status, _) => self.client.twin.look_was_answered(),
            News::Subscribed(Subscription::Commands, is_granted) => {
                self.set_subscribed(is_granted && self.is_subscribed)
            }
            News::Acknowledged(id, reason) => match self.client.flight.acknowledged(id) {
                Some(entry) if reason.is_failure() => self.refused(&entry, &reason),
                Some(_) => self.client.meters.published.increment(1),
                None => {}
            },
            News::Message(message, Some(mark)) if message.payload == b"offline" => {
                if self.client.twin.sees(mark) {
                    self.is_subscribed = false;
                    self.client.found_twin();
                }
            }
            News::Message(message, _) => {
                let rest = message.topic.strip_prefix(&self.opened_as.prefix);
                let level = rest.and_then(|rest| rest.strip_prefix("/set/"));
                if let Some(level) = level.filter(|_| self.is_subscribed) {
                    self.client.commands.take(level, &message, self.link.peer);
                }
            }
        }
    }

    fn tick(&mut self, now: Instant) -> Result<(), Ending> {
        let Client { setup, source, flight, troubles, .. } = &mut *self.client;
        if !self.awaits_pong && flight.len() == 0 {
            self.heard = now;
        } else if now > self.heard + SILENCE {
            return Err(Ending::Silent);
        }
        if !self.awaits_pong && now >= self.pinged + self.link.terms.keep_alive / 2 {
            self.link.ping();
            (self.pinged, self.awaits_pong) = (now, true);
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
