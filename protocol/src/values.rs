//! Small values with a wire form of their own.

use std::{fmt, str::FromStr, time::Duration};

use base64::{Engine, display::Base64Display, engine::general_purpose::STANDARD};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use utoipa::ToSchema;

use crate::invalid::Invalid;

/// A whole number that is not negative. `1e9` is one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
pub struct Count(pub u64);

/// Above this, floats cannot hold every whole number, so a parsed value may differ from the written one.
const MAX_EXACT_FLOAT: f64 = (1u64 << 53) as f64;

impl Count {
    /// The number, if it lies in `low..=high`.
    pub fn within(self, field: &str, low: u64, high: u64) -> Result<u64, Invalid> {
        if (low..=high).contains(&self.0) {
            return Ok(self.0);
        }
        let bounds = if high == u64::MAX {
            format!("at least {low}")
        } else {
            format!("from {low} to {high}")
        };
        Err(Invalid::field(
            field,
            format!("must be {bounds}, not {}", self.0),
        ))
    }

    fn from_float(number: f64) -> Result<Self, String> {
        if number < 0.0 {
            Err(format!("{number} is negative; give a whole number"))
        } else if number > MAX_EXACT_FLOAT {
            Err(format!("{number:e} is too large"))
        } else if number.fract() != 0.0 {
            Err(format!("{number} is not a whole number"))
        } else {
            Ok(Self(number as u64))
        }
    }
}

impl FromStr for Count {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let digits = text.trim().replace('_', "");
        if let Ok(whole) = digits.parse() {
            return Ok(Self(whole));
        }
        match digits.parse() {
            Ok(float) => Self::from_float(float),
            Err(_) => Err(format!("{text:?} is not a number such as 1000 or 1e9")),
        }
    }
}

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Count;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a whole number such as 1000 or 1e9")
            }
            fn visit_u64<E: de::Error>(self, number: u64) -> Result<Count, E> {
                Ok(Count(number))
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Count, E> {
                u64::try_from(number)
                    .map(Count)
                    .or_else(|_| self.visit_f64(number as f64))
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Count, E> {
                Count::from_float(number).map_err(E::custom)
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

/// Reads a plain integer field in any of the ways that a [`Count`] may be written.
pub(crate) fn deserialize_count<'de, D: Deserializer<'de>, T: TryFrom<u64>>(
    deserializer: D,
) -> Result<T, D::Error> {
    let Count(number) = Count::deserialize(deserializer)?;
    T::try_from(number).map_err(|_| de::Error::custom(format!("{number} is too large")))
}

/// Reads a flag's number of seconds.
pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    match text.trim().parse() {
        Ok(seconds) if (0.0..=1e9).contains(&seconds) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("give seconds, such as 30 or 0.5".into()),
    }
}

/// Reads a flag's length of time: seconds, or a number with one of the units s, m, h and d.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    let units = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)];
    let with_unit = |(unit, seconds)| Some((text.strip_suffix(unit)?, seconds));
    let (number, factor) = units.into_iter().find_map(with_unit).unwrap_or((text, 1));
    parse_seconds(number)
        .and_then(|it| parse_seconds(&(it * factor).as_secs_f64().to_string()))
        .map_err(|_| "give a time such as 90s, 30m, 8h or 7d".into())
}

/// An instant, written as in RFC 3339.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String, format = DateTime)]
pub struct Time(pub jiff::Timestamp);

impl Time {
    pub fn now() -> Self {
        Self::from_micros(jiff::Timestamp::now().as_microsecond())
    }

    /// From microseconds since 1970, clamped to the years from 1970 to 9999.
    pub fn from_micros(micros: i64) -> Self {
        Self(jiff::Timestamp::from_microsecond(micros.max(0)).unwrap_or(jiff::Timestamp::MAX))
    }

    pub fn micros(self) -> i64 {
        self.0.as_microsecond()
    }

    pub fn seconds_since(self, earlier: Time) -> f64 {
        (self.micros() - earlier.micros()) as f64 / 1e6
    }
}

impl FromStr for Time {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(timestamp) = text.parse() {
            return Ok(Self(timestamp));
        }
        let cause = match text.parse::<jiff::civil::DateTime>() {
            Ok(local) => format!("has no offset from UTC; write {local}Z or, say, {local}+02:00"),
            Err(_) => "is not an RFC 3339 time such as 2027-01-31T09:00:00Z".into(),
        };
        Err(format!("{text:?} {cause}"))
    }
}

impl TryFrom<String> for Time {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Bytes, written as base64.
#[derive(Clone, Debug, Default, PartialEq, Eq, ToSchema)]
#[schema(value_type = String, format = Byte)]
pub struct Base64(pub Vec<u8>);

impl Base64 {
    pub fn encode(&self) -> String {
        STANDARD.encode(&self.0)
    }
}

impl Serialize for Base64 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&Base64Display::new(&self.0, &STANDARD))
    }
}

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(Base64Visitor)
    }
}

/// Decodes the text where it lies, since it may have megabytes.
struct Base64Visitor;

impl de::Visitor<'_> for Base64Visitor {
    type Value = Base64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Base64, E> {
        let decoded = STANDARD.decode(text);
        decoded
            .map(Base64)
            .map_err(|error| E::custom(format!("not base64: {error}")))
    }
}

/// A name or an item that need not be UTF-8: a string where it is, and `{"base64": "..."}` where it is not.
#[derive(
    Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
#[serde(from = "TextForm", into = "TextForm")]
#[schema(value_type = TextForm)]
pub struct Text(pub Vec<u8>);

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(
    untagged,
    expecting = "expected a string, or {\"base64\": ...} for bytes that are not UTF-8"
)]
enum TextForm {
    Unicode(String),
    Bytes { base64: Base64 },
}

impl From<TextForm> for Text {
    fn from(form: TextForm) -> Self {
        match form {
            TextForm::Unicode(text) => Self(text.into_bytes()),
            TextForm::Bytes { base64 } => Self(base64.0),
        }
    }
}

impl From<Text> for TextForm {
    fn from(text: Text) -> Self {
        match String::from_utf8(text.0) {
            Ok(unicode) => Self::Unicode(unicode),
            Err(error) => Self::Bytes {
                base64: Base64(error.into_bytes()),
            },
        }
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&String::from_utf8_lossy(&self.0))
    }
}

/// One page of a list. Pass `next` as `?cursor=` for the page after it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<String>,
}

#[cfg(test)]
mod tests {
    use serde_json::{from_str, to_string};

    use super::*;

    #[test]
    fn a_count_may_have_an_exponent_but_must_be_whole() {
        assert_eq!(from_str::<Count>("1e15").unwrap().0, 1_000_000_000_000_000);
        assert_eq!("2.5e3".parse(), Ok(Count(2500)));
        for (text, cause) in [
            ("-1", "negative"),
            ("1.5", "whole"),
            ("1e30", "too large"),
            ("\"7\"", "string"),
        ] {
            let error = from_str::<Count>(text).unwrap_err();
            assert!(error.to_string().contains(cause), "{text}");
        }
        assert!("nan".parse::<Count>().is_err());
    }

    #[test]
    fn a_length_of_time_may_have_a_unit() {
        for (text, seconds) in [
            ("0.5", 0.5),
            ("90s", 90.0),
            ("1.5m", 90.0),
            ("2d", 172_800.0),
        ] {
            assert_eq!(parse_duration(text).unwrap().as_secs_f64(), seconds);
        }
        for text in ["", "h", "-1h", "1h30m", "4:00:00", "1e9d", "nans"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_time_without_an_offset_is_refused() {
        let error = "2027-01-01T09:00:00".parse::<Time>().unwrap_err();
        assert!(error.contains("no offset"));
    }

    #[test]
    fn text_that_is_not_utf8_survives_json() {
        for bytes in [&b"caf\xe9"[..], "café\n".as_bytes()] {
            let text = Text(bytes.to_vec());
            assert_eq!(from_str::<Text>(&to_string(&text).unwrap()).unwrap(), text);
        }
    }
}
