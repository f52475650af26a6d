//! Each task type's result, for people.

use std::io;

use serde_json::Value;

use super::{
    complexity,
    result_fields::{count, decimal, number},
    text::{json, line},
    walk,
};

pub fn result(task_type: &str, result: &Value) -> io::Result<()> {
    match task_type {
        "pi" => line(format_args!(
            "pi ≈ {} ± {:.2e}  ({} of {} points inside; seed {})",
            result["estimate"],
            decimal(&result["standard_error"]),
            result["inside"],
            result["points"],
            result["seed"]
        )),
        "mandelbrot" => line(format_args!(
            "{} rows of an image of {} × {}",
            count(&result["rows_done"]),
            result["width"],
            result["height"]
        )),
        "command" if number(&result["reused"]) > 0 => line(format_args!(
            "{} succeeded ({} of them reused), {} failed",
            count(&result["succeeded"]),
            count(&result["reused"]),
            count(&result["failed"])
        )),
        "command" | "python" => line(format_args!(
            "{} succeeded, {} failed",
            count(&result["succeeded"]),
            count(&result["failed"])
        )),
        "walk" => walk::print(result),
        "complexity" => complexity::print(result),
        _ => json(result),
    }
}
