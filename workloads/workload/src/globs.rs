//! Globs, as every task type reads them.

use globset::{Candidate, Glob, GlobBuilder, GlobSet};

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
        let globs: Vec<Glob> = patterns
            .iter()
            .map(|given| compile(given))
            .collect::<Result<_, _>>()?;
        GlobSet::new(globs)
            .map(Self)
            .map_err(|error| error.to_string())
    }

    /// Whether any of the globs matches the path.
    pub fn matches(&self, path: &[u8]) -> bool {
        !self.0.is_empty() && self.0.is_match_candidate(&Candidate::from_bytes(path))
    }
}

fn compile(given: &str) -> Result<Glob, String> {
    let pattern = given.trim_end_matches('/');
    if pattern.is_empty() || pattern.split('/').any(|name| matches!(name, "." | "..")) {
        return Err(format!(
            "{given:?} matches no entry; write it as *.tmp, a/b or /data/a/b"
        ));
    }
    let is_anchored = pattern.starts_with('/') || pattern.starts_with("**/");
    let prefix = if is_anchored { "" } else { "**/" };
    GlobBuilder::new(&format!("{prefix}{pattern}"))
        .literal_separator(true)
        .build()
        .map_err(|error| format!("{given:?} is not a glob: {}", error.kind()))
}
