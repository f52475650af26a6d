//! A walk's products: the report, the listing and the errors.

mod rows;
mod sheet;
mod workbook;

use std::io;

use paceline_protocol::Invalid;
use paceline_workload::{Output, OutputWriter, Query, switch};

use crate::{
    Entry, WalkError,
    plan::Walk,
    tally::{Detail, Tally, streams},
};

pub const NO_LISTING: &str = "it keeps no listing; submit it with `list`";
const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

pub fn choose<'a>(walk: &'a Walk, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
    let table = query.get("table").map(String::as_str);
    let format = query
        .get("format")
        .map_or(if table.is_some() { "csv" } else { "json" }, String::as_str);
    let follow = switch(query, "follow")?.unwrap_or(false);
    let (content_type, extension, write): (_, _, OutputWriter<'a>) = match (format, table) {
        ("json" | "xlsx", Some(_)) => {
            return Err(Invalid::field(
                "table",
                format!("goes with csv or jsonl; {format} has every table"),
            ));
        }
        ("json", None) => (
            "application/json",
            "json",
            Box::new(|host, out| {
                serde_json::to_writer(&mut *out, &tally.report(walk, Detail::Output, host)?)?;
                Ok(out.write_all(b"\n")?)
            }),
        ),
        ("xlsx", None) => (
            XLSX,
            "xlsx",
            Box::new(|host, out| {
                let bytes = workbook::write(&tally.report(walk, Detail::Output, host)?)
                    .map_err(io::Error::other)?;
                Ok(out.write_all(&bytes)?)
            }),
        ),
        ("csv" | "jsonl", None | Some("listing")) if walk.options.list.is_none() => {
            let cause = format!(
                "{format} is for a walk's listing, and {NO_LISTING}, or ask for xlsx or json"
            );
            return Err(Invalid::field("format", cause));
        }
        ("csv" | "jsonl", None | Some("listing")) => {
            return Ok(rows::output::<Entry>(format, streams::LISTING, follow));
        }
        ("csv" | "jsonl", Some("errors")) => {
            return Ok(rows::output::<WalkError>(format, streams::ERRORS, follow));
        }
        ("csv" | "jsonl", Some(table)) => {
            return Err(Invalid::field(
                "table",
                format!("{table:?} is no table; use listing or errors"),
            ));
        }
        _ => {
            let cause = format!("a walk has no {format:?} output; use xlsx, json, csv or jsonl");
            return Err(Invalid::field("format", cause));
        }
    };
    Ok(Output {
        content_type,
        extension,
        write,
    })
}
