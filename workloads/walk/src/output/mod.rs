//! A walk's products: the report, the listing, the errors and the directories.

mod bars;
mod directories;
mod file_cells;
mod measure;
mod ncdu;
mod rows;
mod sheet;
mod workbook;

use std::io;

use paceline_protocol::{Invalid, JobId};
use paceline_workload::{Error, Host, Output, OutputWriter, Query, switch};

use self::rows::{RowFormat, write_stored};
use crate::{
    listing::{Reach, describe_gap},
    report::{Entry, WalkError},
    tally::{Detail, Tally, report, streams},
    tree::{Scope, check_has_directories},
    walk::Walk,
};

/// Why a walk has no rows to give, and what to do.
pub const NO_LISTING: &str = "it keeps no listing; submit it with `list`";
const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

/// The parameters that only some products take, each with the tables or formats of those.
const OWN_PARAMETERS: [(&str, &[&str]); 5] = [
    ("strict", &["listing"]),
    ("path", &["directories", "growth", "ncdu"]),
    ("path_base64", &["directories", "growth", "ncdu"]),
    ("depth", &["directories", "growth"]),
    ("since", &["growth"]),
];

/// The product that a query asks for.
pub fn choose<'a>(walk: &'a Walk, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
    let table = query.get("table").map(String::as_str);
    let default_format = if table.is_some() { "csv" } else { "json" };
    let format = query.get("format").map_or(default_format, String::as_str);
    let follow = switch(query, "follow")?.unwrap_or(false);
    let output = match format {
        "json" | "xlsx" | "ncdu" if table.is_some() => {
            let cause = format!("goes with csv or jsonl, and not with {format}");
            return Err(Invalid::field("table", cause));
        }
        "json" => json_report(walk, tally),
        "xlsx" => xlsx_report(walk, tally),
        "ncdu" => ncdu_export(walk, tally, Scope::of(walk, query)?),
        "csv" => return table_rows(walk, tally, RowFormat::Csv, follow, query),
        "jsonl" => return table_rows(walk, tally, RowFormat::JsonLines, follow, query),
        _ => {
            let cause =
                format!("a walk has no {format:?} output; use xlsx, json, csv, jsonl or ncdu");
            return Err(Invalid::field("format", cause));
        }
    };
    check_parameters(format, query)?;
    Ok(output)
}

/// Fails if the listing may lack entries because something could not be read.
pub fn check_no_gaps(walk: &Walk, host: &dyn Host) -> Result<(), Error> {
    let reach = Reach::of(walk);
    for error in streams::stored::<WalkError>(host, streams::ERRORS) {
        let error = error?;
        if reach.has_gap_from(&error) {
            return Err(Error::Failed(format!(
                "{}; exclude that path from the walk, or give the walk `ignore_errors`",
                describe_gap(&error)
            )));
        }
    }
    Ok(())
}

/// Refuses a parameter that this table or format would ignore.
fn check_parameters(product: &str, query: &Query) -> Result<(), Invalid> {
    for (name, products) in OWN_PARAMETERS {
        if query.contains_key(name) && !products.contains(&product) {
            let cause = format!(
                "goes with {}, and not with {product}",
                products.join(" or ")
            );
            return Err(Invalid::field(name, cause));
        }
    }
    Ok(())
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

fn ncdu_export<'a>(walk: &'a Walk, tally: &'a Tally, scope: Scope) -> Output<'a> {
    Output {
        content_type: "application/json",
        extension: "ncdu",
        write: Box::new(move |host, out| {
            check_has_directories(tally)?;
            ncdu::write(walk, &scope, host, out)
        }),
    }
}

fn table_rows<'a>(
    walk: &'a Walk,
    tally: &'a Tally,
    format: RowFormat,
    follow: bool,
    query: &Query,
) -> Result<Output<'a>, Invalid> {
    let table = query.get("table").map_or("listing", String::as_str);
    let write: OutputWriter<'a> = match table {
        "listing" => listing_writer(walk, format, follow, query)?,
        "errors" => Box::new(move |host, out| {
            write_stored::<WalkError>(streams::ERRORS, format, follow, host, out)
        }),
        "directories" => {
            let scope = Scope::of(walk, query)?.by_default_to(walk.options.shown_depth);
            Box::new(move |host, out| {
                check_has_directories(tally)?;
                directories::write_totals(&scope, format, host, out)
            })
        }
        "growth" => {
            let scope = Scope::of(walk, query)?.by_default_to(walk.options.shown_depth);
            let since = earlier_walk(query)?;
            Box::new(move |host, out| {
                check_has_directories(tally)?;
                directories::write_growth(walk, &since, &scope, format, host, out)
            })
        }
        _ => {
            let cause =
                format!("{table:?} is no table; use listing, errors, directories or growth");
            return Err(Invalid::field("table", cause));
        }
    };
    check_parameters(table, query)?;
    Ok(format.output(write))
}

fn listing_writer<'a>(
    walk: &'a Walk,
    format: RowFormat,
    follow: bool,
    query: &Query,
) -> Result<OutputWriter<'a>, Invalid> {
    if walk.options.list.is_none() {
        let cause = format!(
            "csv and jsonl are for a walk's listing, and {NO_LISTING}, or ask for xlsx, json or a table"
        );
        return Err(Invalid::field("format", cause));
    }
    let is_strict = switch(query, "strict")?.unwrap_or(false) && !walk.ignore_errors;
    Ok(Box::new(move |host, out| {
        let check = || {
            if is_strict {
                check_no_gaps(walk, host)
            } else {
                Ok(())
            }
        };
        // A gap that is known already gets a proper status. A later one breaks the reply off.
        check()?;
        write_stored::<Entry>(streams::LISTING, format, follow, host, out)?;
        check()
    }))
}

fn earlier_walk(query: &Query) -> Result<JobId, Invalid> {
    let Some(since) = query.get("since") else {
        return Err(Invalid::field(
            "since",
            "give the id of an earlier walk to compare with",
        ));
    };
    let not_an_id = |_| Invalid::field("since", format!("{since:?} is not a job's id"));
    since.parse().map_err(not_an_id)
}
