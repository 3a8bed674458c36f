//! What answers are made from, beside the plant that a request is admitted to.

use metrics_exporter_prometheus::PrometheusHandle;

use crate::status::SharedStatistics;
use crate::store::Store;

pub struct Site {
    pub statistics: SharedStatistics,
    pub metrics: PrometheusHandle,
    pub store: Store,
}
