//! Reading what people write: decoding it, and saying what is wrong with it.

use std::{borrow::Cow, fmt};

use serde::de::DeserializeOwned;
use serde_json::Value;

/// Why an input was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub struct Invalid {
    /// The path of the field at fault, such as `range.end`.
    pub field: Option<String>,
    pub cause: String,
    /// The input is sound, but its sender may not ask for it.
    pub is_forbidden: bool,
}

impl Invalid {
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            field: None,
            cause: cause.into(),
            is_forbidden: false,
        }
    }

    pub fn field(field: impl Into<String>, cause: impl Into<String>) -> Self {
        Self {
            field: Some(field.into()),
            ..Self::new(cause)
        }
    }

    /// Refuses a query's parameter that is none of these.
    pub fn unless_known<'a>(
        name: &str,
        known: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<(), Self> {
        if known.clone().any(|known| known == name) {
            return Ok(());
        }
        let hint = nearest(name, known)
            .map(|near| format!("; did you mean `{near}`?"))
            .unwrap_or_default();
        Err(Self::field(
            name.chars().take(64).collect::<String>(),
            format!("unknown parameter{hint}"),
        ))
    }

    pub fn forbidden(self) -> Self {
        Self {
            is_forbidden: true,
            ..self
        }
    }

    /// The same fault, seen from the object that holds this one as `parent`.
    pub fn inside(self, parent: &str) -> Self {
        Self {
            field: Some(
                self.field
                    .map_or_else(|| parent.into(), |field| format!("{parent}.{field}")),
            ),
            ..self
        }
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.field {
            Some(field) => write!(f, "{field}: {}", self.cause),
            None => f.write_str(&self.cause),
        }
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
///
/// Unmarked UTF-16 is told by a zero in its first unit, so this is not for NUL-separated lists.
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, Invalid> {
    match bytes {
        [0xff, 0xfe, rest @ ..] => decode_utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => decode_utf16(rest, u16::from_be_bytes),
        [1..=255, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0, 1..=255, ..] => decode_utf16(bytes, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => {
            str::from_utf8(rest).map(Cow::Borrowed).map_err(|error| {
                let (before, after) = rest.split_at(error.valid_up_to());
                let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
                Invalid::new(format!(
                    "line {line} is not UTF-8 (byte {:#04x}); save the text as UTF-8",
                    after[0]
                ))
            })
        }
    }
}

/// Reads a value as a `T`. A fault names its field, and an unknown field gets the nearest valid name.
pub fn from_value<T: DeserializeOwned>(value: Value) -> Result<T, Invalid> {
    from_value_beside(value, &[])
}

/// As [`from_value`], where the object also held `siblings`, which are read elsewhere.
pub fn from_value_beside<T: DeserializeOwned>(
    value: Value,
    siblings: &[&str],
) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(value).map_err(|error| explain(&error, siblings))
}

/// Turns a fault that serde found into one that a person can act on.
pub fn explain<E: fmt::Display>(
    error: &serde_path_to_error::Error<E>,
    siblings: &[&str],
) -> Invalid {
    let path = error.path().to_string();
    let message = error.inner().to_string();
    let cause =
        unknown_field(&message, siblings).unwrap_or_else(|| message.chars().take(400).collect());
    Invalid {
        field: (path != ".").then_some(path),
        ..Invalid::new(cause)
    }
}

/// The name in `names` that is most like `wrong`.
pub fn nearest<'a>(wrong: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wrong: String = wrong
        .chars()
        .take(64)
        .flat_map(char::to_lowercase)
        .collect();
    let likeness = |name| strsim::jaro_winkler(&wrong, name) + strsim::sorensen_dice(&wrong, name);
    names
        .into_iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// A URL less its password or token. The plain user name of an `ssh://` URL stays, as it is no secret.
pub fn without_credentials(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else {
        return url.into();
    };
    let Some((user, place)) = rest
        .rsplit_once('@')
        .filter(|(user, _)| !user.contains('/') || user.contains(':'))
    else {
        return url.into();
    };
    if scheme.contains("ssh") && !user.contains(':') {
        url.into()
    } else {
        format!("{scheme}://{place}")
    }
}

/// Serde gives the valid names only inside its message.
fn unknown_field(message: &str, siblings: &[&str]) -> Option<String> {
    let (wrong, expected) = message
        .strip_prefix("unknown field `")?
        .rsplit_once("`, expected")?;
    let names = expected
        .split('`')
        .skip(1)
        .step_by(2)
        .chain(siblings.iter().copied());
    Some(format!(
        "unknown field; did you mean `{}`?",
        nearest(wrong, names)?
    ))
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, Invalid> {
    let (pairs, odd) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<String, _>>()
        .ok();
    let whole = text.filter(|_| odd.is_empty());
    whole
        .map(Cow::Owned)
        .ok_or_else(|| Invalid::new("the text starts as UTF-16 but is not; save it as UTF-8"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_unicode_encoding_gives_the_same_text() {
        let text = "{\"name\": \"café 日本 🚴\"}";
        for marked in [text.to_owned(), format!("\u{feff}{text}")] {
            let little: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [marked.as_bytes(), &little, &big] {
                assert_eq!(decode_text(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert!(
            decode_text(b"a\ncaf\xe9")
                .unwrap_err()
                .cause
                .contains("line 2")
        );
    }

    #[test]
    fn a_misspelt_field_gets_the_nearest_name() {
        #[derive(Debug, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Fields {
            #[serde(rename = "points")]
            _points: Option<u64>,
        }
        let fault = |value| {
            from_value_beside::<Fields>(value, &["priority"])
                .unwrap_err()
                .to_string()
        };
        assert_eq!(
            fault(json!({"pionts": 1})),
            "pionts: unknown field; did you mean `points`?"
        );
        assert_eq!(
            fault(json!({"priorty": 1})),
            "priorty: unknown field; did you mean `priority`?"
        );
    }
}
