//! Many changes in one message: gzip of JSON, with a column of times and of values for each variable.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde::Serialize;
use serde_json::Value as Json;

use super::backlog::Pending;
use crate::store::Millis;

#[derive(Default)]
pub struct Batch {
    pub changes: usize,
    variables: BTreeMap<Box<str>, Columns>,
}

#[derive(Serialize)]
struct BatchJson<'a> {
    sequence: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    lost: Option<u64>,
    variables: &'a BTreeMap<Box<str>, Columns>,
}

#[derive(Default, Serialize)]
struct Columns {
    unit: Option<Box<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    time_is_certain: Option<bool>,
    /// Each is the difference to the one before, and the first to 0.
    time: Vec<Millis>,
    value: Vec<Json>,
    #[serde(skip)]
    last_time: Millis,
}

impl Batch {
    /// False if it has to go in the next batch, since its variable has another unit in this one,
    /// or times of another certainty.
    pub fn add(&mut self, change: &Pending) -> bool {
        let unit: Option<Box<str>> = change.unit().as_ref().map(Arc::as_ref).map(Into::into);
        let time_is_certain = (!change.time_is_certain()).then_some(false);
        let first = || Columns { unit: unit.clone(), time_is_certain, ..Columns::default() };
        let columns = self.variables.entry(change.name().into()).or_insert_with(first);
        if columns.unit != unit || columns.time_is_certain != time_is_certain {
            return false;
        }
        columns.time.push(change.time() - columns.last_time);
        columns.value.push(change.value());
        columns.last_time = change.time();
        self.changes += 1;
        true
    }

    /// `lost` counts all changes that have ever been lost.
    pub fn gzip(&self, sequence: u64, lost: u64) -> Vec<u8> {
        let lost = (lost > 0).then_some(lost);
        let json = serde_json::to_vec(&BatchJson { sequence, lost, variables: &self.variables });
        let mut gzip = GzEncoder::new(Vec::new(), Compression::default());
        gzip.write_all(&json.unwrap_or_default()).and_then(|()| gzip.finish()).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Label, PastReading, State, Value};

    fn change(time: Millis, time_is_certain: bool, value: Option<Value>) -> Pending {
        let label = Label { name: "meter".into(), unit: Some("Wh".into()) }.into();
        let state = State { value, ..State::default() };
        Pending::Stored(0, PastReading { label, time, time_is_certain, state })
    }

    fn text_of(batch: &Batch, lost: u64) -> String {
        std::io::read_to_string(flate2::read::GzDecoder::new(&batch.gzip(812, lost)[..])).unwrap()
    }

    #[test]
    fn times_are_differences_and_a_64_bit_value_keeps_all_its_digits() {
        let mut batch = Batch::default();
        batch.add(&change(1_766_469_600_123, true, Some(Value::Unsigned(u64::MAX))));
        batch.add(&change(1_766_469_601_123, true, Some(Value::Signed(i64::MIN + 1))));
        batch.add(&change(1_766_469_602_122, true, None));
        let expected = concat!(
            r#"{"sequence":812,"variables":{"meter":{"unit":"Wh","time":[1766469600123,1000,999],"#,
            r#""value":[18446744073709551615,-9223372036854775807,null]}}}"#
        );
        assert_eq!(text_of(&batch, 0), expected);
    }

    #[test]
    fn uncertain_times_are_marked_and_share_no_batch_with_certain_ones() {
        let mut batch = Batch::default();
        assert!(batch.add(&change(1, false, None)) && !batch.add(&change(2, true, None)));
        let text = text_of(&batch, 3);
        assert!(
            text.contains(r#""lost":3,"#) && text.contains(r#""time_is_certain":false,"time":[1]"#)
        );
    }
}
