//! Checks that a plan's parts fit together, and counts the streams at each master.

use std::collections::{HashMap, HashSet};

use super::file::{File, Master, Name, Priority, Segment, Stream};
use super::queue::{Class, Load};
use crate::config::Diagnostic;

const MAX_SEGMENTS: usize = 1000;
const MAX_STREAMS: usize = 10_000;
const MAX_ADDRESSES: u64 = 32;
/// A longer route leaves no room in a telegram for its answer's.
const MAX_GATEWAYS: usize = 9;

/// A master in its place.
pub struct Station<'a> {
    pub master: &'a Master,
    pub segment: &'a Segment,
    /// Its own, and those routed through it.
    pub load: Load,
    /// Those of its own that have a `[[stream]]`.
    named: u64,
}

/// A queue that a stream passes.
pub struct Stop {
    pub station: usize,
    pub class: Class,
}

/// A plan whose parts fit together, with the load that its streams put on each master.
#[derive(Default)]
pub struct Plant<'a> {
    pub stations: Vec<Station<'a>>,
    /// One for each `[[stream]]`.
    pub journeys: Vec<Vec<Stop>>,
    by_name: HashMap<&'a str, usize>,
}

/// Fails with `text`, as a diagnostic of `key`, unless the condition holds.
fn require(holds: bool, key: &str, text: impl Into<String>) -> Result<(), Diagnostic> {
    if holds { Ok(()) } else { Err(Diagnostic::new(key, text)) }
}

/// The words for a name that is used twice.
fn taken(name: &Name) -> String {
    format!("`{}` is used twice; choose another name", name.0)
}

impl<'a> Plant<'a> {
    /// Stops at the first part of the file that does not fit.
    pub fn new(file: &'a File) -> Result<Self, Diagnostic> {
        let fits = (1..=MAX_SEGMENTS).contains(&file.segment.len());
        require(fits, "segment", format!("a plan has 1 to {MAX_SEGMENTS} segments"))?;
        let fits = file.stream.len() <= MAX_STREAMS;
        require(fits, "stream", format!("a plan names at most {MAX_STREAMS} streams"))?;
        let mut plant = Self::default();
        let mut segments = HashSet::new();
        let mut streams = HashSet::new();
        for (index, segment) in file.segment.iter().enumerate() {
            let key = format!("segment[{index}]");
            require(
                segments.insert(&segment.name.0),
                &format!("{key}.name"),
                taken(&segment.name),
            )?;
            plant.add_segment(&format!("{key}.masters"), segment)?;
        }
        for (index, stream) in file.stream.iter().enumerate() {
            let key = format!("stream[{index}]");
            require(streams.insert(&stream.name.0), &format!("{key}.name"), taken(&stream.name))?;
            plant.add_stream(&key, stream)?;
        }
        Ok(plant)
    }

    fn add_segment(&mut self, key: &str, segment: &'a Segment) -> Result<(), Diagnostic> {
        require(!segment.masters.is_empty(), key, "a segment needs a master; add one")?;
        let fits = segment.masters.len() as u64 + segment.unused_addresses <= MAX_ADDRESSES;
        let text = format!("a bus has {MAX_ADDRESSES} master addresses, unused ones included");
        require(fits, key, text)?;
        for (index, master) in segment.masters.iter().enumerate() {
            let is_new = self.by_name.insert(&master.name.0, self.stations.len()).is_none();
            require(is_new, &format!("{key}[{index}].name"), taken(&master.name))?;
            let load = Load { normal: master.streams, ..Load::default() };
            self.stations.push(Station { master, segment, load, named: 0 });
        }
        Ok(())
    }

    /// The index in `stations` of the master that `key` names.
    fn find(&self, key: &str, Name(name): &Name) -> Result<usize, Diagnostic> {
        self.by_name.get(name.as_str()).copied().ok_or_else(|| {
            Diagnostic::new(key, format!("no master is named `{name}`; use a name from `masters`"))
        })
    }

    /// Follows a stream through its gateways, and counts it at each master on the way.
    fn add_stream(&mut self, key: &str, stream: &Stream) -> Result<(), Diagnostic> {
        let master_key = format!("{key}.master");
        let via_key = format!("{key}.via");
        let first = self.find(&master_key, &stream.master)?;
        let own = &mut self.stations[first];
        own.named += 1;
        let text = format!("`{}` has more streams than its `streams`; raise that", stream.master.0);
        require(own.named <= own.master.streams, &master_key, text)?;
        let fits = stream.via.len().is_multiple_of(2) && stream.via.len() <= 2 * MAX_GATEWAYS;
        let text = format!("list both masters of each gateway, for up to {MAX_GATEWAYS} gateways");
        require(fits, &via_key, text)?;

        let request = Class::Request(stream.priority);
        *own.load.count(Class::Request(Priority::Normal)) -= 1;
        *own.load.count(request) += 1;
        let mut here = &own.segment.name.0;
        let mut visited = vec![here];
        let mut stops = vec![Stop { station: first, class: request }];
        for (index, name) in stream.via.iter().enumerate() {
            let key = format!("{via_key}[{index}]");
            let station = self.find(&key, name)?;
            let name = &name.0;
            let there = &self.stations[station].segment.name.0;
            let is_entrance = index.is_multiple_of(2);
            if is_entrance {
                let text =
                    format!("`{name}` is not on `{here}`; list masters in the order crossed");
                require(there == here, &key, text)?;
                let is_new = stops.iter().all(|stop| stop.station != station);
                require(is_new, &key, format!("`{name}` cannot send to itself; leave it out"))?;
            } else {
                let text = format!("the stream has been on `{there}`; name the gateway's far side");
                require(!visited.contains(&there), &key, text)?;
                visited.push(there);
                here = there;
            }
            let class = if is_entrance { Class::Answer } else { request };
            *self.stations[station].load.count(class) += 1;
            stops.push(Stop { station, class });
        }
        self.journeys.push(stops);
        Ok(())
    }
}
