//! A job's `values`: the uploads that its pickles refer to.
//!
//! The scheduler keeps them for as long as the job. They are listed only so that a job that is
//! `like` this one can keep them too.

use std::{collections::BTreeSet, ops::Range};

use paceline_protocol::{Invalid, UploadId};
use paceline_workload::{Edits, Error, Host, WHOLE_STREAM, records};

/// This stream has one list: the values that came with the job itself.
const FIRST_VALUES: &str = "values";
/// This stream has a list for each request that added items with values, at those items' positions.
const ADDED_VALUES: &str = "added_values";
const MAX_VALUES_IN_REQUEST: usize = 100_000;

pub fn check(values: &[UploadId]) -> Result<(), Invalid> {
    if values.len() > MAX_VALUES_IN_REQUEST {
        let count = values.len();
        let cause = format!("has {count} entries; the most is {MAX_VALUES_IN_REQUEST}");
        return Err(Invalid::field("values", cause));
    }
    Ok(())
}

pub fn store_first(values: &[UploadId], edits: &mut Edits) {
    store(FIRST_VALUES, 0..1, values, edits);
}

pub fn store_added(items: Range<u64>, values: &[UploadId], edits: &mut Edits) {
    store(ADDED_VALUES, items, values, edits);
}

fn store(stream: &'static str, place: Range<u64>, values: &[UploadId], edits: &mut Edits) {
    if !values.is_empty() && !place.is_empty() {
        let list = serde_json::to_vec(values).expect("plain data");
        edits.put(stream, place, list);
    }
}

pub fn read_all(host: &dyn Host) -> Result<BTreeSet<UploadId>, Error> {
    let mut values = BTreeSet::new();
    for stream in [FIRST_VALUES, ADDED_VALUES] {
        for record in records(host, stream, WHOLE_STREAM) {
            let list: Vec<UploadId> = serde_json::from_slice(&record?.data)?;
            values.extend(list);
        }
    }
    Ok(values)
}
