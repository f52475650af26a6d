//! A complexity job's fields, and which files they choose.

use paceline_protocol::{Count, Invalid};
use paceline_workload::Globs;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::source::{Grammar, Language};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ComplexityFields {
    /// A URL, or an absolute path on the scheduler's machine, which may be a folder inside a checkout.
    pub repo: String,
    /// The branch, tag or commit whose history is measured, or a range such as `main..feature`; `HEAD` by default.
    pub rev: Option<String>,
    /// Measures only the commits from this time on: a date, a time with its offset, or an age such as `30 days`.
    pub since: Option<String>,
    /// Measures only this many of the latest commits.
    pub max_commits: Option<Count>,
    /// All by default.
    pub languages: Option<Vec<Language>>,
    /// Globs, of which one must match a file or a folder that it is in.
    pub include: Option<Vec<String>>,
    /// Globs, of which none may.
    pub exclude: Option<Vec<String>>,
    /// Lets vendored, generated and minified files into the tables, and into the check of `fail_above`.
    pub show_vendored: Option<bool>,
    /// The job fails if its commits add a function whose complexity is above this.
    pub fail_above: Option<Count>,
}

/// Decides which of a repository's paths are measured.
pub struct FileFilter<'a> {
    /// Empty for all.
    languages: &'a [Language],
    /// `None` includes every path.
    include: Option<Globs>,
    exclude: Globs,
}

impl<'a> FileFilter<'a> {
    pub fn new(
        languages: &'a [Language],
        include: &[String],
        exclude: &[String],
    ) -> Result<Self, Invalid> {
        let compile =
            |field, patterns| Globs::new(patterns).map_err(|cause| Invalid::field(field, cause));
        let include = match include {
            [] => None,
            patterns => Some(compile("include", patterns)?),
        };
        Ok(Self {
            languages,
            include,
            exclude: compile("exclude", exclude)?,
        })
    }

    /// How to parse the file at `path`, or `None` if it is left out.
    pub fn grammar_of(&self, path: &[u8]) -> Option<Grammar> {
        let grammar = Grammar::of(path, self.languages)?;
        let rooted = [b"/", path].concat();
        let matches = |globs: &Globs| matches_file_or_folder(globs, &rooted);
        let is_chosen = self.include.as_ref().is_none_or(matches) && !matches(&self.exclude);
        is_chosen.then_some(grammar)
    }
}

/// Whether a glob matches the path, or any folder that it is in.
fn matches_file_or_folder(globs: &Globs, path: &[u8]) -> bool {
    let ends_name = |end: usize| path.get(end).is_none_or(|&byte| byte == b'/');
    (1..=path.len()).any(|end| ends_name(end) && globs.matches(&path[..end]))
}
