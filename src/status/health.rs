//! Which ports are up, and why the others are not.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use pnet_proto::wire::PortNumber;
use tracing::{info, warn};

use crate::base::listen::{Binding, Owner};
use crate::base::meters;
use crate::base::text::printable;
use crate::base::throttle::Throttle;

/// The first reminder of a port that stays down. Each further one waits twice as long.
const REMINDER: Duration = Duration::from_secs(300);

/// Why a port is down, and since when.
#[derive(Debug)]
struct Outage {
    cause: String,
    since: Instant,
    /// How long it has to last for the next reminder. `None` while the port is first opened.
    reminder: Option<Duration>,
}

/// One port. It is up unless it has an outage.
#[derive(Debug)]
struct State {
    outage: Option<Outage>,
    /// For a loose cable.
    changes: Throttle,
}

/// The state of every port. It logs each change.
#[derive(Debug, Default)]
pub struct Health {
    ports: BTreeMap<PortNumber, State>,
    /// The sockets of the services, which log their own changes.
    pub services: Vec<(Owner, Binding)>,
}

impl Health {
    pub fn add(&mut self, port: PortNumber, now: Instant) {
        meters::port_up(port).set(0);
        let outage =
            Some(Outage { cause: "it is being opened".into(), since: now, reminder: None });
        self.ports
            .insert(port, State { outage, changes: Throttle::new(20, Duration::from_secs(30)) });
    }

    pub fn retain(&mut self, keep: impl Fn(PortNumber) -> bool) {
        // A series cannot be taken back. NaN is neither up nor down.
        for (port, _) in self.ports.extract_if(.., |&port, _| !keep(port)) {
            meters::port_up(port).set(f64::NAN);
        }
    }

    /// Whether each port has been opened, or has failed to open.
    pub fn has_tried_all(&self) -> bool {
        self.ports
            .values()
            .filter_map(|state| state.outage.as_ref())
            .all(|outage| outage.reminder.is_some())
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
        let cause = printable(&cause);
        let outage =
            state.outage.get_or_insert(Outage { cause: String::new(), since: now, reminder: None });
        if outage.cause != cause {
            outage.reminder.get_or_insert(REMINDER);
            outage.cause = cause;
            if let Some(more) = state.changes.admit_at(now) {
                warn!("port {port}: {}{more}", outage.cause);
            }
        } else if let Some(reminder) = outage.reminder.filter(|&after| now >= outage.since + after)
        {
            outage.reminder = Some(reminder * 2);
            warn!("port {port} is still down after {}: {cause}", outage.age(now));
        }
    }

    pub fn is_up(&self, port: PortNumber) -> bool {
        self.ports.get(&port).is_some_and(|state| state.outage.is_none())
    }

    /// A line for each port and service that is down.
    pub fn problems(&self) -> Vec<String> {
        let problem = |(port, state): (_, &State)| {
            Some(format!("port {port} is down: {}", state.outage.as_ref()?.cause))
        };
        let services = self.services.iter().filter_map(|(service, binding)| {
            Some(format!("{service} is down: {}", binding.borrow().as_ref().err()?))
        });
        self.ports.iter().filter_map(problem).chain(services).collect()
    }
}

impl Outage {
    fn age(&self, now: Instant) -> humantime::FormattedDuration {
        humantime::format_duration(Duration::from_secs((now - self.since).as_secs()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is logged during `action` about port 1, which has been up since the time given.
    fn log_of(action: impl FnOnce(&mut Health, PortNumber, Instant)) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        let log = tracing_subscriber::fmt().with_writer(file.reopen().unwrap()).with_ansi(false);
        let log = log.without_time().with_level(false).with_target(false).finish();
        tracing::subscriber::with_default(log, || {
            let port = PortNumber::new(1).unwrap();
            let start = Instant::now();
            let mut health = Health::default();
            health.add(port, start);
            health.set_up(port, start);
            action(&mut health, port, start);
        });
        std::fs::read_to_string(file).unwrap()
    }

    #[test]
    fn an_hour_away_logs_the_cause_a_few_reminders_and_the_recovery() {
        let log = log_of(|health, port, start| {
            for attempt in 0..4 * 3600 {
                health.set_down(port, "gone".into(), start + Duration::from_millis(250) * attempt);
            }
            assert_eq!(health.problems(), ["port 1 is down: gone"]);
            health.set_up(port, start + Duration::from_secs(3600));
            assert_eq!(health.problems(), [""; 0]);
        });
        let expected = [
            "port 1 is up",
            "port 1: gone",
            "port 1 is still down after 5m: gone",
            "port 1 is still down after 10m: gone",
            "port 1 is still down after 20m: gone",
            "port 1 is still down after 40m: gone",
            "port 1 is up again after 1h",
        ];
        assert_eq!(log.lines().collect::<Vec<_>>(), expected);
    }
}
