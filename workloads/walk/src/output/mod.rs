//! A walk's products: the report, the listing and the errors.

mod rows;
mod sheet;
mod workbook;

use std::io;

use paceline_protocol::Invalid;
use paceline_workload::{Output, Query, switch};

use crate::{
    report::{Entry, WalkError},
    tally::{Detail, Tally, report, streams},
    walk::Walk,
};

/// Why a walk has no rows to give, and what to do.
pub const NO_LISTING: &str = "it keeps no listing; submit it with `list`";
const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

/// The product that a query asks for.
pub fn choose<'a>(walk: &'a Walk, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
    let table = query.get("table").map(String::as_str);
    let default_format = if table.is_some() { "csv" } else { "json" };
    let format = query.get("format").map_or(default_format, String::as_str);
    let follow = switch(query, "follow")?.unwrap_or(false);
    match format {
        "json" | "xlsx" if table.is_some() => {
            let cause = format!("goes with csv or jsonl; {format} has every table");
            Err(Invalid::field("table", cause))
        }
        "json" => Ok(json_report(walk, tally)),
        "xlsx" => Ok(xlsx_report(walk, tally)),
        "csv" | "jsonl" => table_rows(walk, table.unwrap_or("listing"), format, follow),
        _ => {
            let cause = format!("a walk has no {format:?} output; use xlsx, json, csv or jsonl");
            Err(Invalid::field("format", cause))
        }
    }
}

fn json_report<'a>(walk: &'a Walk, tally: &'a Tally) -> Output<'a> {
    Output {
        content_type: "application/json",
        extension: "json",
        write: Box::new(|host, out| {
            let report = report(tally, walk, Detail::Output, host)?;
            serde_json::to_writer(&mut *out, &report)?;
            Ok(out.write_all(b"\n")?)
        }),
    }
}

fn xlsx_report<'a>(walk: &'a Walk, tally: &'a Tally) -> Output<'a> {
    Output {
        content_type: XLSX,
        extension: "xlsx",
        write: Box::new(|host, out| {
            let report = report(tally, walk, Detail::Output, host)?;
            let bytes = workbook::write(&report).map_err(io::Error::other)?;
            Ok(out.write_all(&bytes)?)
        }),
    }
}

fn table_rows(
    walk: &Walk,
    table: &str,
    format: &str,
    follow: bool,
) -> Result<Output<'static>, Invalid> {
    match table {
        "listing" if walk.options.list.is_none() => {
            let cause = format!(
                "{format} is for a walk's listing, and {NO_LISTING}, or ask for xlsx or json"
            );
            Err(Invalid::field("format", cause))
        }
        "listing" => Ok(rows::output::<Entry>(format, streams::LISTING, follow)),
        "errors" => Ok(rows::output::<WalkError>(format, streams::ERRORS, follow)),
        _ => {
            let cause = format!("{table:?} is no table; use listing or errors");
            Err(Invalid::field("table", cause))
        }
    }
}
