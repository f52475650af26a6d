//! Prints figures as the rows of a Markdown table.

use std::fmt::Display;

#[derive(Clone, Copy)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
    None,
}

pub fn heading(name: &str) {
    println!("\n### {name}\n\n| figure | measured | target | from |\n| --- | --- | --- | --- |");
}

/// `from` gives the measurements behind the figure.
pub fn figure(what: impl Display, value: f64, unit: &str, target: Target, from: impl Display) {
    let (target, is_met) = match target {
        Target::AtMost(most) => (format!("≤ {most}{unit}"), value <= most),
        Target::AtLeast(least) => (format!("≥ {least}{unit}"), value >= least),
        Target::None => (String::new(), true),
    };
    let decimals = [100.0, 10.0, 2.0]
        .iter()
        .filter(|&&limit| value < limit)
        .count();
    let verdict = if is_met { "" } else { " **missed**" };
    println!("| {what} | {value:.decimals$}{unit}{verdict} | {target} | {from} |");
}

/// How many times as fast Paceline is, from two times in seconds.
pub fn speed(what: impl Display, ours: f64, theirs: f64, least: impl Into<Option<f64>>) {
    figure(
        what,
        theirs / ours,
        "×",
        least.into().map_or(Target::None, Target::AtLeast),
        format_args!("{ours:.2} s against {theirs:.2} s"),
    );
}
