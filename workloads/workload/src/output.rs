//! A job's downloadable product, and the query that chooses it.

use std::{collections::BTreeMap, io::Write};

use paceline_protocol::Invalid;

use crate::{error::Error, host::Host};

/// The parameters of `GET /api/jobs/{id}/output`.
pub type Query = BTreeMap<String, String>;

/// A parameter that is `true` or `false`, if it is given.
pub fn switch(query: &Query, name: &str) -> Result<Option<bool>, Invalid> {
    match query.get(name).map(String::as_str) {
        None => Ok(None),
        Some("true" | "1") => Ok(Some(true)),
        Some("false" | "0") => Ok(Some(false)),
        Some(other) => Err(Invalid::field(
            name,
            format!("must be true or false, not {other:?}"),
        )),
    }
}

/// A product, ready to be streamed.
pub struct Output<'a> {
    pub content_type: &'static str,
    /// For the name of a download.
    pub extension: &'static str,
    pub write: OutputWriter<'a>,
}

/// Writes a product. What it writes is buffered, so it flushes before it waits for the job.
pub type OutputWriter<'a> = Box<dyn FnOnce(&dyn Host, &mut dyn Write) -> Result<(), Error> + 'a>;

/// Keeps a spreadsheet from taking a cell of a CSV for a formula.
pub fn spreadsheet_text(cell: String) -> String {
    if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) {
        format!("'{cell}")
    } else {
        cell
    }
}
