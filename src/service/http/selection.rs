//! Which variables a request asks for.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::overview::{Census, Overview, folded};
use crate::plant::{Code, Plant, Refusal, VariableId};
use crate::variables::{NodePath, Quality, Reason};

const USUAL_LIMIT: usize = 1000;
/// Further words of a search are ignored.
const MOST_WORDS: usize = 8;

/// The filters, all of which must fit, and the page.
#[derive(Debug, Default, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    /// The variable with this name.
    name: Option<String>,
    /// Words that are each in the name, the description, the node's name or route, or the reason
    /// why it is bad. Letter case and accents do not matter.
    search: Option<String>,
    /// A node's name or route.
    node: Option<String>,
    /// Only readings of this quality.
    #[param(inline)]
    quality: Option<Quality>,
    /// Only readings that are bad for this reason.
    #[param(inline)]
    reason: Option<Reason>,
    /// Whether it has an alarm.
    alarm: Option<bool>,
    /// Whether it has a `poll`.
    polled: Option<bool>,
    /// `node` sorts by node, in place of the order of the configuration.
    #[param(inline)]
    order: Option<Order>,
    /// How many of the variables that fit are skipped.
    offset: Option<usize>,
    /// The most that are given: 1,000 unless told, and never more than 10,000.
    limit: Option<usize>,
}

/// That of the configuration, unless told.
#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Order {
    Configuration,
    Node,
}

/// One page of the variables that fit.
pub struct Selected {
    pub ids: Vec<VariableId>,
    /// On all pages.
    pub total: usize,
    /// The `offset` of the next page.
    pub next: Option<usize>,
}

pub fn variable_named(plant: &Plant, name: &str) -> Result<VariableId, Refusal> {
    let unknown = || Code::UnknownName.because(format!("no variable is named {name:?}"));
    plant.find(name).map(|(id, _)| id).ok_or_else(unknown)
}

/// The route of the node with this name, or the route that this is.
pub fn node_named(plant: &Plant, node: &str) -> Result<NodePath, Refusal> {
    let route = plant.catalog().node(node).map(|node| node.route).or_else(|| NodePath::parse(node));
    route.ok_or_else(|| Code::UnknownName.because(format!("no node is named {node:?}")))
}

impl Selection {
    /// A name or a node that is not there is an error. `census` is called only for a filter.
    pub fn select(
        &self,
        overview: &Overview,
        census: impl FnOnce() -> Arc<Census>,
        highest_limit: usize,
    ) -> Result<Selected, Refusal> {
        let search = folded(self.search.as_deref().unwrap_or_default());
        let mut ids = self.candidates(overview)?;
        let is_filtered = self.quality.is_some()
            || self.reason.is_some()
            || self.alarm.or(self.polled).is_some()
            || !search.trim().is_empty();
        if is_filtered {
            let census = census();
            // Each word, with those of the reasons that it is in.
            let words = search.split_whitespace().take(MOST_WORDS).map(|word| {
                let reasons =
                    census.reasons.keys().filter(|reason| reason.to_string().contains(word));
                (word, reasons.copied().map(Some).collect::<Vec<_>>())
            });
            let words: Vec<_> = words.collect();
            ids.retain(|&id| {
                let standing = census.standing(id);
                let reason = standing.reason;
                self.quality.is_none_or(|wanted| (wanted == Quality::Good) == reason.is_none())
                    && self.reason.is_none_or(|wanted| Some(wanted) == reason)
                    && self.alarm.is_none_or(|wanted| wanted == standing.has_alarm)
                    && self
                        .polled
                        .is_none_or(|wanted| wanted == (reason != Some(Reason::NotPolled)))
                    && words.iter().all(|(word, reasons)| {
                        reasons.contains(&reason) || overview.search_text(id).contains(word)
                    })
            });
        }
        let total = ids.len();
        let first = self.offset.unwrap_or(0).min(total);
        let end = total.min(first + self.limit.unwrap_or(USUAL_LIMIT).min(highest_limit));
        Ok(Selected { ids: ids[first..end].into(), total, next: (end < total).then_some(end) })
    }

    /// Those that fit `name` and `node`, in order.
    fn candidates(&self, overview: &Overview) -> Result<Vec<VariableId>, Refusal> {
        let plant = &overview.plant;
        let node = self.node.as_ref().filter(|node| !node.is_empty());
        let node = node.map(|node| node_named(plant, node)).transpose()?;
        Ok(match (&self.name, node, self.order) {
            (Some(name), ..) => {
                let id = variable_named(plant, name)?;
                let is_in_node = node.is_none_or(|node| node == plant.variable(id).route);
                Vec::from_iter(is_in_node.then_some(id))
            }
            (None, Some(node), _) => overview.by_node().get(&node).cloned().unwrap_or_default(),
            (None, None, Some(Order::Node)) => {
                overview.by_node().values().map(Vec::as_slice).collect::<Vec<_>>().concat()
            }
            (None, None, _) => plant.variables().map(|(id, _)| id).collect(),
        })
    }
}
