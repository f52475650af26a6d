//! Numbers and times, for people.

use paceline_protocol::Time;

/// With commas between the thousands.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

pub fn bytes(number: u64) -> String {
    indicatif::HumanBytes(number).to_string()
}

/// Three figures and a metric prefix.
pub fn short(mut number: f64) -> String {
    let mut prefixes = ["", "k", "M", "G", "T", "P"].into_iter().peekable();
    while number >= 999.5 && prefixes.len() > 1 {
        (number, _) = (number / 1000.0, prefixes.next());
    }
    let decimals = if number >= 99.95 {
        0
    } else {
        1 + usize::from(number < 9.995)
    };
    format!("{number:.decimals$}{}", prefixes.peek().unwrap_or(&""))
}

pub fn duration(seconds: f64) -> String {
    let whole = seconds as u64;
    match whole {
        0..10 => format!("{:.2} s", seconds.max(0.0)),
        10..120 => format!("{whole} s"),
        120..7200 => format!("{} min {} s", whole / 60, whole % 60),
        7200..172_800 => format!("{} h {} min", whole / 3600, whole / 60 % 60),
        _ => format!("{} days", whole / 86_400),
    }
}

/// To the second, in UTC.
pub fn time(time: Time) -> String {
    format!("{:.0}", time.0)
}

/// A dash stands for nothing.
pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}
