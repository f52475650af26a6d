//! When a cron line falls due, in a time zone.

use croner::{
    Cron,
    parser::{CronParser, FixedTimeRule, Seconds, Year},
};
use jiff::tz::TimeZone;
use paceline_protocol::{Invalid, Time};

const MAX_LINE_BYTES: usize = 512;

/// A cron line that is known to fall due, with its time zone.
pub struct Calendar {
    cron: Cron,
    zone: TimeZone,
}

impl Calendar {
    pub fn new(line: &str, zone: &str) -> Result<Self, Invalid> {
        let calendar = Self {
            cron: parse_line(line).map_err(|cause| Invalid::field("cron", cause))?,
            zone: find_zone(zone).map_err(|cause| Invalid::field("timezone", cause))?,
        };
        if calendar.after(Time::now()).is_none() {
            let cause = format!("{line:?} names a date that never comes");
            return Err(Invalid::field("cron", cause));
        }
        Ok(calendar)
    }

    /// The first due time that is later than this time.
    pub fn after(&self, time: Time) -> Option<Time> {
        let fraction = time.micros().rem_euclid(1_000_000);
        let Time(whole_second) = Time::from_micros(time.micros() - fraction);
        let local = whole_second.to_zoned_datetime(self.zone.clone());
        let next = self.cron.find_next_occurrence(&local, false).ok()?;
        Some(Time(next.timestamp()))
    }

    /// Every due time that is later than this time, in order.
    pub fn times_after(&self, time: Time) -> impl Iterator<Item = Time> {
        std::iter::successors(self.after(time), |&time| self.after(time))
    }
}

fn parse_line(line: &str) -> Result<Cron, String> {
    if line.len() > MAX_LINE_BYTES || !line.is_ascii() {
        return Err(format!("must be at most {MAX_LINE_BYTES} ASCII characters"));
    }
    let parser = CronParser::builder()
        .seconds(Seconds::Optional)
        .year(Year::Disallowed)
        .sloppy_ranges(true)
        .fixed_time_rule(FixedTimeRule::NoWildcard)
        .build();
    parser.parse(line).map_err(|error| {
        let advice = "write minute hour day month weekday, as in \"0 9 * * mon-fri\"";
        format!("{line:?} is not a cron line ({error}); {advice}")
    })
}

fn find_zone(name: &str) -> Result<TimeZone, String> {
    TimeZone::get(name).map_err(|_| {
        let shown: String = name.chars().take(64).collect();
        format!("{shown:?} is unknown; use an IANA name such as Europe/Paris or UTC")
    })
}
