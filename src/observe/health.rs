//! Which ports are up, and why the others are not.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use pnet_proto::wire::PortNumber;
use tracing::{info, warn};

use super::{Throttle, meters};

/// The first reminder of a port that stays down. Each further one waits twice as long.
const REMINDER: Duration = Duration::from_secs(300);

#[derive(Debug)]
struct Outage {
    cause: String,
    since: Instant,
    /// How long it has to last for the next reminder. `None` while the port is first opened.
    reminder: Option<Duration>,
}

#[derive(Debug)]
struct State {
    outage: Option<Outage>,
    /// For a loose cable.
    changes: Throttle,
}

#[derive(Debug, Default)]
pub struct Health {
    ports: BTreeMap<PortNumber, State>,
}

impl Health {
    pub fn add(&mut self, port: PortNumber, now: Instant) {
        meters::port_up(port).set(0);
        let outage =
            Some(Outage { cause: "it is being opened".into(), since: now, reminder: None });
        self.ports
            .insert(port, State { outage, changes: Throttle::new(20, Duration::from_secs(30)) });
    }

    pub fn set_up(&mut self, port: PortNumber, now: Instant) {
        let Some(state) = self.ports.get_mut(&port) else { return };
        meters::port_up(port).set(1);
        let Some(outage) = state.outage.take() else { return };
        match (state.changes.admit_at(now), outage.reminder) {
            (Some(more), Some(_)) => {
                info!("port {port} is up again after {}{more}", outage.age(now))
            }
            (Some(more), None) => info!("port {port} is up{more}"),
            (None, _) => {}
        }
    }

    /// A port says this after every attempt to open it.
    pub fn set_down(&mut self, port: PortNumber, cause: String, now: Instant) {
        let Some(state) = self.ports.get_mut(&port) else { return };
        meters::port_up(port).set(0);
        let outage =
            state.outage.get_or_insert(Outage { cause: String::new(), since: now, reminder: None });
        if outage.cause != cause {
            outage.reminder.get_or_insert(REMINDER);
            outage.cause = cause;
            if let Some(more) = state.changes.admit_at(now) {
                warn!("port {port}: {}{more}", outage.cause);
            }
        } else if let Some(reminder) = outage.reminder.filter(|&it| now >= outage.since + it) {
            outage.reminder = Some(reminder * 2);
            warn!("port {port} is still down after {}: {cause}", outage.age(now));
        }
    }

    /// A line for each port that is down.
    pub fn problems(&self) -> Vec<String> {
        let problem = |(port, state): (_, &State)| {
            Some(format!("port {port} is down: {}", state.outage.as_ref()?.cause))
        };
        self.ports.iter().filter_map(problem).collect()
    }
}

impl Outage {
    fn age(&self, now: Instant) -> humantime::FormattedDuration {
        humantime::format_duration(Duration::from_secs((now - self.since).as_secs()))
    }
}
