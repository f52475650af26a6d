//! The value of `--blob-store`.

use std::{fmt, path::PathBuf, str::FromStr};

/// A place for blobs other than the default one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BlobLocation {
    /// The path is absolute.
    Folder(PathBuf),
    /// The prefix may be empty, and has no slash at either end.
    Bucket { bucket: String, prefix: String },
}

impl FromStr for BlobLocation {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let advice = "give a folder, or s3://BUCKET/PREFIX";
        let Some((scheme, rest)) = text.split_once("://") else {
            let path = std::path::absolute(text).map_err(|_| advice)?;
            return Ok(Self::Folder(path.components().collect()));
        };
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let is_plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
        if !scheme.eq_ignore_ascii_case("s3") || bucket.is_empty() || !bucket.chars().all(is_plain)
        {
            return Err(advice.into());
        }
        Ok(Self::Bucket {
            bucket: bucket.into(),
            prefix: prefix.trim_matches('/').into(),
        })
    }
}

impl fmt::Display for BlobLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(path) => write!(f, "{}", path.display()),
            Self::Bucket { bucket, prefix } => write!(f, "s3://{bucket}/{prefix}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn another_scheme_is_not_taken_for_a_folder() {
        for text in [
            "",
            "s3://",
            "s3:///x",
            "gs://b/p",
            "https://host/b",
            "s3://h:9000/b",
        ] {
            assert!(text.parse::<BlobLocation>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_location_that_is_stored_reads_back_the_same(text in "(s3://)?[a-c/. ]{0,12}") {
            if let Ok(location) = text.parse::<BlobLocation>() {
                prop_assert_eq!(location.to_string().parse(), Ok(location));
            }
        }
    }
}
