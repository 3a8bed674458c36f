//! The last five minutes of the values that the page shows.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::plant::{Device, Plant};
use crate::variables::Variable;

pub const STEP: Duration = Duration::from_secs(3);
const POINTS: usize = 100;
/// So many polled variables have a trend before anybody has looked at them.
const FROM_THE_START: usize = 500;
const MOST: usize = 2000;

struct Trend {
    variable: Arc<Variable>,
    device: Device,
    /// Oldest first. NaN where the value was bad.
    points: VecDeque<f32>,
    shown: Option<Instant>,
}

/// Each trend, by its variable's name.
#[derive(Default)]
pub struct Trends(HashMap<Box<str>, Trend>);

impl Trends {
    fn start(&mut self, plant: &Plant, variable: &Arc<Variable>) -> &mut Trend {
        let empty = || Trend {
            variable: variable.clone(),
            device: plant.device_at(&variable.route),
            points: VecDeque::new(),
            shown: None,
        };
        self.0.entry(variable.name.clone()).or_insert_with(empty)
    }

    /// Adds a point to each. A variable that a reload has changed starts again.
    pub fn sample(&mut self, plant: &Plant) {
        let catalog = plant.catalog();
        self.0.retain(|name, trend| {
            let Some((id, variable)) = plant.find(name) else { return false };
            let reading = plant.reading(id);
            if trend.points.len() == POINTS {
                trend.points.pop_front();
            }
            trend.points.push_back(reading.number().map_or(f32::NAN, |number| number as f32));
            *variable == trend.variable && plant.device_at(&variable.route) == trend.device
        });
        let polled = catalog.variables().iter().filter(|variable| variable.poll.is_some());
        for variable in polled.take(FROM_THE_START) {
            if self.0.len() < MOST && !self.0.contains_key(&variable.name) {
                self.start(plant, variable);
            }
        }
    }

    /// A polled variable's points. If it has no trend, it takes the place of the one that has not
    /// been shown for longest.
    pub fn show(&mut self, plant: &Plant, variable: &Arc<Variable>, now: Instant) -> Vec<f32> {
        if variable.poll.is_none() {
            return Vec::new();
        }
        if self.0.len() >= MOST && !self.0.contains_key(&variable.name) {
            let oldest = self.0.values().min_by_key(|trend| trend.shown);
            let name = oldest.map(|trend| trend.variable.name.clone()).unwrap_or_default();
            self.0.remove(&name);
        }
        let trend = self.start(plant, variable);
        if trend.variable != *variable || trend.device != plant.device_at(&variable.route) {
            return Vec::new();
        }
        trend.shown = Some(now);
        trend.points.iter().copied().collect()
    }
}
