//! The fuzz target for the history's bytes, and for the moments that users ask for.

use super::codec::{CHECKSUM, Encoder, Record, decode};
use super::{Moment, Period};

/// Any blob is records or damage, and records come back as they were written.
pub fn history(bytes: &[u8]) {
    let records_in = |blob: &[u8]| {
        let mut records = Vec::<Record>::new();
        decode(blob, None, &mut |record| records.push(record)).ok().map(|()| records)
    };
    // With the right checksum, which chance would seldom find.
    if let Some(records) = records_in(&[bytes, &CHECKSUM.checksum(bytes).to_le_bytes()].concat()) {
        let mut encoder = Encoder::default();
        records.iter().for_each(|record| encoder.push_with_series(record));
        // As text, since NaN equals nothing.
        assert_eq!(format!("{:?}", records_in(&encoder.finish())), format!("{:?}", Some(records)));
    }
    let text = String::from_utf8_lossy(bytes);
    let mut moments = text.split('\n').map(|line| line.parse::<Moment>().ok());
    let period = Period { from: moments.next().flatten(), to: moments.next().flatten() };
    let _ = (period.check(), period.is_recent());
}
