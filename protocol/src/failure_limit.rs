//! A job's `max_failures`.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{RefOr, Schema},
};

use crate::values::Count;

/// How many items may fail before the job stops: a count, or text such as `5%`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "FailureLimitForm", into = "FailureLimitForm")]
pub enum FailureLimit {
    Items(u64),
    /// Of all the job's items.
    Percent(f64),
}

/// A count, or text such as `5%`.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(
    untagged,
    expecting = "expected a count such as 10, or text such as \"5%\""
)]
enum FailureLimitForm {
    Count(Count),
    Text(String),
}

impl PartialSchema for FailureLimit {
    fn schema() -> RefOr<Schema> {
        FailureLimitForm::schema()
    }
}

impl ToSchema for FailureLimit {}

impl FailureLimit {
    /// Whether a job must stop. A percentage is not reached until the job's `total` is known.
    pub fn is_reached(self, failed: u64, total: Option<u64>) -> bool {
        match self {
            Self::Items(limit) => failed >= limit,
            Self::Percent(percent) => {
                // A percentage such as 0.07 has no exact float, so the product may be a little too large.
                let limit = |total: u64| percent * total as f64 / 100.0 * (1.0 - 1e-12);
                failed > 0 && total.is_some_and(|total| failed as f64 >= limit(total))
            }
        }
    }

    fn of_items(Count(items): Count) -> Result<Self, String> {
        if items == 0 {
            return Err("must be at least 1, which stops the job at its first failed item".into());
        }
        Ok(Self::Items(items))
    }
}

impl FromStr for FailureLimit {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let Some(number) = text.trim().strip_suffix('%') else {
            return Self::of_items(text.parse()?);
        };
        match number.trim().parse() {
            Ok(percent) if percent > 0.0 && percent <= 100.0 => Ok(Self::Percent(percent)),
            _ => Err(format!(
                "{text:?} is not a percentage above 0 and up to 100"
            )),
        }
    }
}

impl TryFrom<FailureLimitForm> for FailureLimit {
    type Error = String;
    fn try_from(form: FailureLimitForm) -> Result<Self, String> {
        match form {
            FailureLimitForm::Count(count) => Self::of_items(count),
            FailureLimitForm::Text(text) => text.parse(),
        }
    }
}

impl From<FailureLimit> for FailureLimitForm {
    fn from(limit: FailureLimit) -> Self {
        match limit {
            FailureLimit::Items(items) => Self::Count(Count(items)),
            FailureLimit::Percent(percent) => Self::Text(format!("{percent}%")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentage_is_reached_by_the_first_count_that_is_as_large() {
        for hundredths in 1..=10_000_u64 {
            let text = format!("{}.{:02}%", hundredths / 100, hundredths % 100);
            let limit: FailureLimit = text.parse().unwrap();
            for total in [1, 7, 100, 10_000] {
                let expected = (hundredths * total).div_ceil(10_000);
                assert!(limit.is_reached(expected, Some(total)), "{text} of {total}");
                assert!(
                    !limit.is_reached(expected - 1, Some(total)),
                    "{text} of {total}"
                );
            }
            assert!(!limit.is_reached(u64::MAX, None));
        }
    }

    #[test]
    fn a_limit_that_means_nothing_is_refused() {
        for text in ["0", "-1", "0%", "101%", "NaN%", "1.5", "five", ""] {
            assert!(text.parse::<FailureLimit>().is_err(), "{text}");
        }
    }
}
