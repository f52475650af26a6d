//! Which commits a job asks for.

use jiff::{Span, Timestamp, civil::DateTime, tz::TimeZone};
use paceline_protocol::Invalid;
use serde::{Deserialize, Serialize};

const MAX_REV_BYTES: usize = 256;

/// A job's fields of the same names, which have been checked.
#[derive(Serialize, Deserialize)]
pub struct Selection {
    pub rev: String,
    #[serde(default)]
    pub since: Option<String>,
    pub max_commits: Option<u64>,
}

/// The commits that lead to `end`, without those that lead to `start`.
pub struct Ends<'a> {
    pub start: Option<&'a str>,
    pub end: &'a str,
}

impl Selection {
    pub fn new(
        rev: Option<String>,
        since: Option<String>,
        max_commits: Option<u64>,
    ) -> Result<Self, Invalid> {
        let selection = Self {
            rev: rev.unwrap_or("HEAD".into()),
            since,
            max_commits,
        };
        let Ends { start, end } = selection.ends();
        let is_short = (1..=MAX_REV_BYTES).contains(&selection.rev.len());
        if !is_short || !is_plain_rev(end) || !start.is_none_or(is_plain_rev) {
            let cause = "must name a branch, a tag, a commit or a range, such as main, v1.2~3 or main..feature";
            return Err(Invalid::field("rev", cause));
        }
        selection.since_seconds(Timestamp::now())?;
        Ok(selection)
    }

    /// Two dots and three mean the same here: what the end has added. An end that is left out is `HEAD`.
    pub fn ends(&self) -> Ends<'_> {
        let range = self.rev.split_once("...").or(self.rev.split_once(".."));
        let Some((start, end)) = range else {
            return Ends {
                start: None,
                end: &self.rev,
            };
        };
        let [start, end] = [start, end].map(|it| if it.is_empty() { "HEAD" } else { it });
        Ends {
            start: Some(start),
            end,
        }
    }

    /// The time that `since` names, in seconds since 1970. An age counts back from `now`.
    pub fn since_seconds(&self, now: Timestamp) -> Result<Option<i64>, Invalid> {
        let Some(since) = &self.since else {
            return Ok(None);
        };
        let time = parse_time(since.trim(), now).ok_or_else(|| {
            let forms = "2025-01-31, 2025-01-31T09:00:00+01:00 or \"30 days\"";
            Invalid::field("since", format!("{since:?} is not a time such as {forms}"))
        })?;
        Ok(Some(time.as_second()))
    }
}

/// Whether git cannot take this for an option, an exclusion, a path or another range.
fn is_plain_rev(rev: &str) -> bool {
    let has_odd_character = rev.contains(|c: char| c.is_control() || c == ':');
    !rev.starts_with(['-', '^']) && !has_odd_character && !rev.contains("..")
}

/// A date or a time without an offset is in UTC.
fn parse_time(text: &str, now: Timestamp) -> Option<Timestamp> {
    if let Ok(time) = text.parse::<Timestamp>() {
        return Some(time);
    }
    if let Ok(time) = text.parse::<DateTime>() {
        return TimeZone::UTC.to_timestamp(time).ok();
    }
    // Git's users write `2.weeks.ago` too.
    let age = text.parse::<Span>();
    let age = age.or_else(|_| text.replace('.', " ").parse()).ok()?;
    let time = now
        .to_zoned_datetime(TimeZone::UTC)
        .checked_sub(age.abs())
        .ok()?;
    Some(time.timestamp())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn since_is_a_date_a_time_or_an_age() {
        let now = "2025-03-31T12:00:00Z".parse().unwrap();
        let cases = [
            ("2025-01-31", Some("2025-01-31T00:00:00Z")),
            ("2025-01-31 09:30", Some("2025-01-31T09:30:00Z")),
            ("2025-01-31T09:00:00+01:00", Some("2025-01-31T08:00:00Z")),
            ("30 days", Some("2025-03-01T12:00:00Z")),
            ("1 month ago", Some("2025-02-28T12:00:00Z")),
            ("2.weeks.ago", Some("2025-03-17T12:00:00Z")),
            ("2025", None),
            ("2025-02-30", None),
            ("last summer", None),
            ("", None),
        ];
        for (text, expected) in cases {
            let time = parse_time(text, now).map(|time| time.to_string());
            assert_eq!(time.as_deref(), expected, "{text}");
        }
    }
}
