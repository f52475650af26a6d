//! Decodes text in any of the Unicode encodings that editors and shells write.

use std::borrow::Cow;

use crate::invalid::Invalid;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
///
/// UTF-16 without a mark is recognised by a zero in its first two bytes, so this is not for NUL-separated lists.
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, Invalid> {
    match bytes {
        [0xff, 0xfe, rest @ ..] => decode_utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => decode_utf16(rest, u16::from_be_bytes),
        [1..=255, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0, 1..=255, ..] => decode_utf16(bytes, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] => decode_utf8(rest),
        _ => decode_utf8(bytes),
    }
}

fn decode_utf8(bytes: &[u8]) -> Result<Cow<'_, str>, Invalid> {
    let error = match str::from_utf8(bytes) {
        Ok(text) => return Ok(text.into()),
        Err(error) => error,
    };
    let (valid, rest) = bytes.split_at(error.valid_up_to());
    let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
    Err(Invalid::new(format!(
        "line {line} is not UTF-8 (byte {:#04x}); save the text as UTF-8",
        rest[0]
    )))
}

fn decode_utf16(bytes: &[u8], to_unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, Invalid> {
    let (pairs, leftover) = bytes.as_chunks();
    let units = pairs.iter().copied().map(to_unit);
    match char::decode_utf16(units).collect::<Result<String, _>>() {
        Ok(text) if leftover.is_empty() => Ok(text.into()),
        _ => Err(Invalid::new(
            "the text starts as UTF-16 but is not; save it as UTF-8",
        )),
    }
}

#[cfg(test)]
mod tests {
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
        let invalid = decode_text(b"a\ncaf\xe9").unwrap_err();
        assert!(invalid.cause.contains("line 2"));
    }
}
