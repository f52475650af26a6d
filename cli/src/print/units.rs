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
    let mut prefix = "";
    for larger in ["k", "M", "G", "T", "P"] {
        if number < 999.5 {
            break;
        }
        number /= 1000.0;
        prefix = larger;
    }
    let decimals = match number {
        99.95.. => 0,
        9.995.. => 1,
        _ => 2,
    };
    format!("{number:.decimals$}{prefix}")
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

/// A missing value is shown as a dash.
pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}

#[cfg(test)]
mod tests {
    use super::short;

    #[test]
    fn a_short_number_keeps_three_figures_when_it_rounds_up() {
        assert_eq!(short(9.994), "9.99");
        assert_eq!(short(9.996), "10.0");
        assert_eq!(short(999.4), "999");
        assert_eq!(short(999.6), "1.00k");
        assert_eq!(short(2e18), "2000P");
    }
}
