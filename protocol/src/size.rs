//! Sizes in bytes, as people write them.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, de};
use utoipa::ToSchema;

use crate::values::Count;

/// A number of bytes, or text such as `700MiB` or `4G`. Replies give the number.
///
/// `K`, `M`, `G` and `T` are powers of 1024, as in Slurm and Docker, and so are `KiB` to `TiB`.
/// `kB` to `TB` are powers of 1000.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[schema(value_type = SizeForm)]
pub struct Size(pub u64);

#[derive(Deserialize, ToSchema)]
#[serde(
    untagged,
    expecting = "expected a number of bytes, or a size such as \"700MiB\" or \"4G\""
)]
enum SizeForm {
    Bytes(Count),
    Text(String),
}

impl Size {
    /// Words for this size in a message that compares it with `other`. Two sizes that differ never
    /// read the same, even if they round to the same figure.
    pub fn compared_with(self, other: Self) -> String {
        let rounded = self.to_string();
        if self == other || rounded != other.to_string() {
            rounded
        } else if self > other {
            format!("just over {rounded}")
        } else {
            format!("just under {rounded}")
        }
    }
}

impl FromStr for Size {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let mut config = parse_size::Config::new();
        if !text.ends_with(['b', 'B']) {
            config = config.with_binary();
        }
        // The parser would read `1 5G` as 15G.
        let has_one_number = text.split_whitespace().skip(1).all(is_unit);
        match config.parse_size(text) {
            Ok(bytes) if has_one_number => Ok(Self(bytes)),
            _ => Err(format!("{text:?} is not a size such as 700MiB or 4G")),
        }
    }
}

fn is_unit(word: &str) -> bool {
    word.chars().all(char::is_alphabetic)
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match SizeForm::deserialize(deserializer)? {
            SizeForm::Bytes(Count(bytes)) => Ok(Self(bytes)),
            SizeForm::Text(text) => text.parse().map_err(de::Error::custom),
        }
    }
}

/// Rounded for people, in the largest binary unit that keeps it at 1 or more.
impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut number = self.0 as f64;
        let mut unit = "B";
        for larger in ["KiB", "MiB", "GiB", "TiB", "PiB"] {
            if number < 1024.0 {
                break;
            }
            number /= 1024.0;
            unit = larger;
        }
        let steps = if number < 100.0 { 10.0 } else { 1.0 };
        write!(f, "{} {unit}", (number * steps).round() / steps)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn units_are_binary_unless_they_end_in_a_plain_b() {
        for (text, bytes) in [
            ("700MiB", 700 << 20),
            ("4G", 4 << 30),
            ("4g", 4 << 30),
            ("4Gi", 4 << 30),
            (" 1.5 GiB ", 3 << 29),
            ("4GB", 4_000_000_000),
            ("2e9", 2_000_000_000),
            ("12", 12),
        ] {
            assert_eq!(text.parse(), Ok(Size(bytes)), "{text}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for text in ["", "G", "-1G", "1,5G", "1 5G", "4 cores", "1e40", "4GG"] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_that_round_to_the_same_figure_are_told_apart() {
        let limit = Size(150 << 20);
        for (bytes, words) in [
            (limit.0, "150 MiB"),
            (limit.0 + 4096, "just over 150 MiB"),
            (limit.0 - 4096, "just under 150 MiB"),
            (151 << 20, "151 MiB"),
        ] {
            assert_eq!(Size(bytes).compared_with(limit), words);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_size_that_is_shown_reads_back_as_nearly_the_same(shift in 4..64, bits: u64) {
            let size = Size(bits >> shift);
            let read: Size = size.to_string().parse().unwrap();
            prop_assert!(read.0.abs_diff(size.0) <= size.0 / 20);
        }

        #[test]
        fn no_text_makes_the_parser_panic(text in "[0-9 .eE+_kKMGiBb-]{0,24}") {
            let _ = text.parse::<Size>();
        }
    }
}
