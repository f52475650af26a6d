//! Globs, as every task type reads them.

use globset::{Candidate, GlobBuilder, GlobSet};

const MAX_GLOBS: usize = 1000;

/// Globs over whole paths. One that does not start with `/` matches at any depth.
pub struct Globs(GlobSet);

impl Globs {
    pub fn new(patterns: &[String]) -> Result<Self, String> {
        if patterns.len() > MAX_GLOBS {
            return Err(format!(
                "give at most {MAX_GLOBS} globs, not {}",
                patterns.len()
            ));
        }
        let globs = patterns.iter().map(|given| {
            let pattern = given.trim_end_matches('/');
            if pattern.is_empty() || pattern.split('/').any(|name| matches!(name, "." | "..")) {
                return Err(format!(
                    "{given:?} matches no entry; write it as *.tmp, a/b or /data/a/b"
                ));
            }
            let anywhere = if pattern.starts_with('/') || pattern.starts_with("**/") {
                ""
            } else {
                "**/"
            };
            let glob = GlobBuilder::new(&format!("{anywhere}{pattern}"))
                .literal_separator(true)
                .build();
            glob.map_err(|error| format!("{given:?} is not a glob: {}", error.kind()))
        });
        GlobSet::new(globs.collect::<Result<Vec<_>, _>>()?)
            .map(Self)
            .map_err(|error| error.to_string())
    }

    pub fn matches(&self, path: &[u8]) -> bool {
        !self.0.is_empty() && self.0.is_match_candidate(&Candidate::from_bytes(path))
    }
}
