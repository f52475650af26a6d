//! Parses the values of options: sizes, durations, numbers of job slots and escaped text.

use std::time::Duration;

use anyhow::Context;

use crate::bytes::Bytes;

/// What `-j` says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Jobs {
    /// `-j0`
    Unlimited,
    Exactly(usize),
    /// So many more, or fewer, than there are CPUs.
    Offset(isize),
    PercentOfCpus(f64),
}

impl Jobs {
    pub fn parse(text: &str) -> Option<Self> {
        if let Some(percent) = text.strip_suffix('%') {
            return decimal(percent).map(Self::PercentOfCpus);
        }
        if text.starts_with(['+', '-']) {
            return text.parse().ok().map(Self::Offset);
        }
        if text.contains('.') {
            return None;
        }
        match count(text).ok()? {
            0 => Some(Self::Unlimited),
            slots => Some(Self::Exactly(slots)),
        }
    }

    /// The number of job slots, or `None` for no limit.
    pub fn resolve(self, cpus: usize) -> Option<usize> {
        let slots = match self {
            Self::Unlimited => return None,
            Self::Exactly(slots) => slots,
            Self::Offset(offset) => cpus.saturating_add_signed(offset),
            Self::PercentOfCpus(percent) => (cpus as f64 * percent / 100.0).ceil() as usize,
        };
        Some(slots.max(1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timeout {
    After(Duration),
    /// A share of the median time of the tasks that have succeeded.
    PercentOfMedian(f64),
}

impl Timeout {
    /// Gives `None` for 0, which is no limit.
    pub fn parse(text: &str) -> anyhow::Result<Option<Self>> {
        if let Some(percent) = text.strip_suffix('%').and_then(decimal) {
            return Ok(Some(Self::PercentOfMedian(percent)));
        }
        let limit = duration(text)?;
        Ok((!limit.is_zero()).then_some(Self::After(limit)))
    }
}

/// A number that has only digits and a point.
fn decimal(text: &str) -> Option<f64> {
    let is_plain = text.chars().all(is_in_decimal);
    text.parse().ok().filter(|_| is_plain)
}

fn is_in_decimal(character: char) -> bool {
    character.is_ascii_digit() || character == '.'
}

/// Seconds, or a sum such as `1h30m`.
pub fn duration(text: &str) -> anyhow::Result<Duration> {
    let seconds_in = |term: &str| {
        let number = term.trim_end_matches(|character| !is_in_decimal(character));
        let unit = match &term[number.len()..].to_lowercase()[..] {
            "" | "s" => 1.0,
            "m" => 60.0,
            "h" => 3600.0,
            "d" => 86_400.0,
            _ => return None,
        };
        Some(decimal(number)? * unit)
    };
    let terms = text.split_inclusive(|character| !is_in_decimal(character));
    let seconds: Option<f64> = terms.map(seconds_in).sum();
    let seconds = seconds.filter(|_| !text.is_empty());
    let parsed = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds.abs()).ok());
    parsed.context("give seconds, or a duration such as 1.5m or 1h30m")
}

/// A number with a unit, such as `10M`, or sums and products of those. It may be negative.
pub fn signed_size(text: &str) -> anyhow::Result<i64> {
    let with_signs = text.replace('-', "+-");
    let terms = with_signs.strip_prefix('+').unwrap_or(&with_signs);
    let sum: Option<f64> = terms.split('+').map(product).sum();
    let sum = sum.context("give a number, such as 500, 10k (10,000) or 10K (10,240)")?;
    Ok(sum as i64)
}

pub fn count(text: &str) -> anyhow::Result<usize> {
    usize::try_from(signed_size(text)?)
        .ok()
        .context("it cannot be negative")
}

fn product(term: &str) -> Option<f64> {
    match term.strip_prefix('-') {
        Some(positive) => Some(-product(positive)?),
        None => term.split('*').map(number_with_unit).product(),
    }
}

/// Capital units, and those that end in `i`, are powers of 1024. Small ones are powers of 1000.
fn number_with_unit(text: &str) -> Option<f64> {
    let number = text.trim_end_matches(|character: char| character.is_ascii_alphabetic());
    let (letter, is_binary) = match text.as_bytes()[number.len()..] {
        [] => return decimal(number),
        [letter] => (letter, letter.is_ascii_uppercase()),
        [letter, b'i' | b'I'] => (letter, true),
        _ => return None,
    };
    let power = "kmgtpe".find(char::from(letter.to_ascii_lowercase()))? + 1;
    let base: f64 = if is_binary { 1024.0 } else { 1000.0 };
    Some(decimal(number)? * base.powi(power as i32))
}

/// Replaces `\t`, `\n`, `\r`, `\0` and three octal digits. Any other backslash is plain text.
pub fn unescape(mut text: &[u8]) -> Bytes {
    let mut plain = Vec::new();
    loop {
        let (byte, length) = match *text {
            [] => return plain,
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [
                b'\\',
                high @ b'0'..=b'3',
                middle @ b'0'..=b'7',
                low @ b'0'..=b'7',
                ..,
            ] => ((high - b'0') * 64 + (middle - b'0') * 8 + (low - b'0'), 4),
            [b'\\', digit @ b'0'..=b'7', ..] => (digit - b'0', 2),
            [byte, ..] => (byte, 1),
        };
        plain.push(byte);
        text = &text[length..];
    }
}

/// A delimiter may also be one byte in hexadecimal, such as `\x2c`.
pub fn delimiter(text: &[u8]) -> Bytes {
    let digits = text
        .strip_prefix(br"\x")
        .and_then(|d| str::from_utf8(d).ok());
    match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
        Some(byte) => vec![byte],
        None => unescape(text),
    }
}
