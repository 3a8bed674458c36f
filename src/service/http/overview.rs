//! What lists need to know of a whole plant. It is worked out once, when it is first wanted, and
//! shared by all who look. So a page of 50,000 variables costs little more than one of 500.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use deunicode::deunicode;
use serde::Serialize;
use utoipa::ToSchema;

use crate::plant::{Plant, VariableId};
use crate::variables::{Alarm, NodePath, Reason};

const NAMED_ALARMS: usize = 3;

pub struct Overview {
    pub plant: Arc<Plant>,
    by_node: OnceLock<BTreeMap<NodePath, Vec<VariableId>>>,
    search_texts: OnceLock<Vec<Box<str>>>,
    census: Mutex<Option<(Instant, Arc<Census>)>>,
}

/// How a variable is doing, without its value.
#[derive(Clone, Copy)]
pub struct Standing {
    /// `None` while it is good.
    pub reason: Option<Reason>,
    pub has_alarm: bool,
}

/// How all variables are doing, at one moment.
#[derive(Default)]
pub struct Census {
    /// In the order of the configuration.
    standings: Vec<Standing>,
    pub polled: usize,
    pub troubles: Troubles,
    pub troubles_by_node: BTreeMap<NodePath, Troubles>,
    /// The first few variables that have an alarm.
    pub first_alarms: Vec<NamedAlarm>,
    /// The polled variables that are bad for each reason.
    pub reasons: BTreeMap<Reason, usize>,
}

#[derive(Clone, Copy, Default)]
pub struct Troubles {
    pub bad: usize,
    pub alarms: usize,
}

/// A variable that has an alarm.
#[derive(Clone, PartialEq, Serialize, ToSchema)]
pub struct NamedAlarm {
    /// The variable's name.
    name: String,
    /// The limit that it is beyond.
    alarm: Alarm,
}

/// A node that has a name or a variable.
#[derive(Debug, PartialEq, Serialize, ToSchema)]
#[schema(as = Node)]
pub struct NodeJson {
    /// The port, any further gateways, and the node's address: `1.57`.
    route: String,
    /// Null if it has no `[[node]]`.
    name: Option<String>,
    /// Its node type. Null if that is not known.
    #[serde(rename = "type")]
    node_type: Option<String>,
    /// Whether it answers its polls. Null if it is not polled, or has not been yet.
    online: Option<bool>,
    /// How many variables it has.
    variables: usize,
    /// How many of the polled ones are bad.
    bad: usize,
    /// How many have an alarm.
    alarms: usize,
}

/// A text as it is searched: `Kühlraum` is `kuhlraum`, and `Straße` is `strasse`.
pub fn folded(text: &str) -> String {
    deunicode(text).to_lowercase()
}

impl Overview {
    pub fn new(plant: Arc<Plant>) -> Self {
        let (by_node, search_texts, census) = Default::default();
        Self { plant, by_node, search_texts, census }
    }

    /// Each node that has a name or a variable, with its variables.
    pub fn by_node(&self) -> &BTreeMap<NodePath, Vec<VariableId>> {
        self.by_node.get_or_init(|| {
            let named = self.plant.catalog().nodes().iter();
            let mut nodes: BTreeMap<_, _> = named.map(|node| (node.route, Vec::new())).collect();
            for (id, variable) in self.plant.variables() {
                nodes.entry(variable.route).or_default().push(id);
            }
            nodes
        })
    }

    /// A variable's name and description, and its node's name and route, all [`folded`].
    pub fn search_text(&self, id: VariableId) -> &str {
        &self.prepare_for_search()[id.index()]
    }

    /// Makes those texts, which takes a moment the first time.
    pub fn prepare_for_search(&self) -> &[Box<str>] {
        self.search_texts.get_or_init(|| {
            let catalog = self.plant.catalog();
            let nodes = self.by_node().keys().map(|route| (route, catalog.describe_node(route)));
            let nodes: BTreeMap<_, _> = nodes.collect();
            let texts = catalog.variables().iter().map(|variable| {
                let description = variable.description.as_deref().unwrap_or_default();
                folded(&[&variable.name, description, &nodes[&variable.route]].join(" ")).into()
            });
            texts.collect()
        })
    }

    /// The last one, unless it is older than `max_age`.
    pub fn census(&self, max_age: Duration) -> Arc<Census> {
        let mut last = self.census.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|(taken, _)| taken.elapsed() >= max_age);
        last.get_or_insert_with(|| (Instant::now(), Census::of(&self.plant).into())).1.clone()
    }

    pub fn node(&self, route: &NodePath, census: &Census) -> NodeJson {
        let node = self.plant.catalog().node_at(route);
        let node_type = node.map(|node| &node.node_type).filter(|node_type| !node_type.is_any());
        let Troubles { bad, alarms } =
            census.troubles_by_node.get(route).copied().unwrap_or_default();
        NodeJson {
            route: route.to_string(),
            name: node.map(|node| node.name.clone()),
            node_type: node_type.map(|node_type| node_type.name.clone()),
            online: self.plant.node(route).and_then(|record| record.state.is_online()),
            variables: self.by_node().get(route).map_or(0, Vec::len),
            bad,
            alarms,
        }
    }
}

impl Census {
    fn of(plant: &Plant) -> Self {
        let unpolled = Standing { reason: Some(Reason::NotPolled), has_alarm: false };
        let mut census =
            Self { standings: vec![unpolled; plant.variables().len()], ..Self::default() };
        for (id, variable) in plant.variables().filter(|(_, variable)| variable.poll.is_some()) {
            let reading = plant.reading(id);
            let (reason, has_alarm) =
                (reading.fault.map(|it| it.reason()), reading.alarm.is_some());
            census.standings[id.index()] = Standing { reason, has_alarm };
            census.polled += 1;
            if let Some(alarm) = reading.alarm.filter(|_| census.troubles.alarms < NAMED_ALARMS) {
                census.first_alarms.push(NamedAlarm { name: variable.name.to_string(), alarm });
            }
            if let Some(reason) = reason {
                *census.reasons.entry(reason).or_default() += 1;
            }
            if reason.is_some() || has_alarm {
                let of_node = census.troubles_by_node.entry(variable.route).or_default();
                for troubles in [&mut census.troubles, of_node] {
                    troubles.bad += usize::from(reason.is_some());
                    troubles.alarms += usize::from(has_alarm);
                }
            }
        }
        census
    }

    pub fn standing(&self, id: VariableId) -> Standing {
        self.standings[id.index()]
    }
}
