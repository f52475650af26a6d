//! When a cron line falls due, in a time zone.

use croner::{
    Cron,
    parser::{CronParser, FixedTimeRule, Seconds, Year},
};
use jiff::tz::TimeZone;
use paceline_protocol::{Invalid, Time};

const MAX_LINE_BYTES: usize = 512;

pub struct Calendar {
    cron: Cron,
    zone: TimeZone,
}

impl Calendar {
    pub fn new(line: &str, zone: &str) -> Result<Self, Invalid> {
        let refuse = |cause: String| Invalid::field("cron", cause);
        if line.len() > MAX_LINE_BYTES || !line.is_ascii() {
            return Err(refuse(format!(
                "must be at most {MAX_LINE_BYTES} ASCII characters"
            )));
        }
        let parser = CronParser::builder()
            .seconds(Seconds::Optional)
            .year(Year::Disallowed)
            .sloppy_ranges(true);
        let cron = parser.fixed_time_rule(FixedTimeRule::NoWildcard).build().parse(line).map_err(|error| {
            refuse(format!("{line:?} is not a cron line ({error}); write minute hour day month weekday, as in \"0 9 * * mon-fri\""))
        })?;
        let unknown = |_| {
            let shown: String = zone.chars().take(64).collect();
            Invalid::field(
                "timezone",
                format!("{shown:?} is unknown; use an IANA name such as Europe/Paris or UTC"),
            )
        };
        let calendar = Self {
            cron,
            zone: TimeZone::get(zone).map_err(unknown)?,
        };
        match calendar.after(Time::now()) {
            Some(_) => Ok(calendar),
            None => Err(refuse(format!("{line:?} names a date that never comes"))),
        }
    }

    /// The first time that is later than this one.
    pub fn after(&self, time: Time) -> Option<Time> {
        let whole_second = Time::from_micros(time.micros() - time.micros().rem_euclid(1_000_000));
        let next = self
            .cron
            .find_next_occurrence(&whole_second.0.to_zoned_datetime(self.zone.clone()), false);
        next.ok().map(|next| Time(next.timestamp()))
    }

    pub fn times_after(&self, time: Time) -> impl Iterator<Item = Time> {
        std::iter::successors(self.after(time), |&time| self.after(time))
    }
}
