//! The scheduler's side of a complexity job.

use std::{collections::BTreeSet, io::Write, ops::Range};

use paceline_protocol::Invalid;
use paceline_workload::{Done, Draft, Error, Host, Merged, Output, Plan, Query, Shape, Submitter};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    fields::{ComplexityFields, FileFilter, check_rev},
    git::{Location, export},
    history::{self, FILES, File, Pinned, entries},
    output, report,
    source::Language,
    tally::{SCORES, Tally},
    wire::{BATCH_BYTES, CONTENTS, Function, Params, Piece, Shares, WORST_FUNCTIONS, Wanted},
};

/// A chunk's params hold no more files than this, unless its first commit alone has more.
const FILES_IN_PARAMS: u64 = 20_000;
const COMMITS_IN_FIRST_CHUNK: u32 = 32;
const MAX_NAME_BYTES: usize = 4096;

/// A complexity job's plan: its checked fields, and the history that they led to.
#[derive(Serialize, Deserialize)]
pub struct Complexity {
    location: Location,
    rev: String,
    max_commits: Option<u64>,
    languages: Vec<Language>,
    include: Vec<String>,
    exclude: Vec<String>,
    /// `None` until the job is prepared.
    pinned: Option<Pinned>,
}

impl Plan for Complexity {
    const NAME: &str = "complexity";
    const OUTPUT_PARAMETERS: &[&str] = &["table"];

    type Fields = ComplexityFields;
    type Params = Params;
    type Piece = Piece;
    type Tally = Tally;

    fn draft(fields: ComplexityFields, submitter: &Submitter<'_>) -> Result<Draft<Self>, Invalid> {
        let rev = fields.rev.unwrap_or("HEAD".into());
        check_rev(&rev)?;
        let plan = Self {
            location: Location::new(&fields.repo, submitter)?,
            rev,
            max_commits: fields
                .max_commits
                .map(|most| most.within("max_commits", 1, i32::MAX as u64))
                .transpose()?,
            languages: fields.languages.unwrap_or_default(),
            include: fields.include.unwrap_or_default(),
            exclude: fields.exclude.unwrap_or_default(),
            pinned: None,
        };
        plan.file_filter()?;
        let shape = Shape {
            first_chunk_items: COMMITS_IN_FIRST_CHUNK,
            ..Shape::BUILT_IN
        };
        Ok(Draft::new(plan, None, shape))
    }

    fn prepare(&mut self, host: &dyn Host) -> Result<u64, Error> {
        let filter = self
            .file_filter()
            .map_err(|fault| Error::Failed(fault.to_string()))?;
        let git = self.location.open(host, None)?;
        let grammar = |path: &[u8]| filter.grammar_of(path);
        let pinned = history::pin(&git, host, &self.rev, self.max_commits, &grammar)?;
        let commits = pinned.commits;
        self.pinned = Some(pinned);
        Ok(commits)
    }

    fn shown(&self) -> Value {
        let Self {
            location,
            rev,
            max_commits,
            languages,
            include,
            exclude,
            ..
        } = self;
        json!({
            "repo": location.shown(),
            "rev": rev,
            "max_commits": max_commits,
            "languages": (!languages.is_empty()).then_some(languages),
            "include": include,
            "exclude": exclude,
        })
    }

    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Params, Error> {
        let shares = self.shares();
        let all = shares.files_of(items.clone());
        let of_first_commit = shares.files_of(items.start..items.start + 1);
        let end = all
            .end
            .min(all.start + FILES_IN_PARAMS)
            .max(of_first_commit.end);
        let mut files = Vec::new();
        for file in entries::<File>(host, FILES, all.start..end) {
            let file = file?;
            files.push(Wanted {
                blob: file.blob,
                grammar: file.grammar,
                bytes: file.bytes,
                is_at_tip: file.is_at_tip,
            });
        }
        Ok(Params { shares, files })
    }

    fn check(&self, done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        let files = self.shares().files_of(done);
        let expected = files.end - files.start;
        let found = piece.scores.len() as u64;
        if found != expected {
            let cause = format!("has {found} entries for {expected} files");
            return Err(Invalid::field("scores", cause));
        }
        let is_sound = |function: &Function| {
            files.contains(&function.file.into()) && function.block.name.len() <= MAX_NAME_BYTES
        };
        if piece.worst.len() > WORST_FUNCTIONS || !piece.worst.iter().all(is_sound) {
            return Err(Invalid::field(
                "worst",
                "is too long, or names a file of another chunk",
            ));
        }
        Ok(())
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Piece) -> Merged {
        let mut merged = Merged::default();
        if !piece.scores.is_empty() {
            let mut packed = Vec::new();
            for score in &piece.scores {
                packed = postcard::to_extend(score, packed).expect("plain data");
            }
            let files = self.shares().files_of(done.items.clone());
            merged.edits.put(SCORES, files, packed);
        }
        tally.add(&done, piece);
        merged
    }

    fn summary(&self, tally: &Tally, _: &dyn Host) -> Result<Value, Error> {
        Ok(json!({
            "commits": tally.commits,
            "distinct_files": self.shares().files,
            "scored_files": tally.files,
            "unreadable_files": tally.unreadable_files,
            "workers": tally.workers.len(),
        }))
    }

    fn conclude(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        match &self.pinned {
            Some(pinned) if pinned.commits == tally.commits => report::result(pinned, tally, host),
            _ => self.summary(tally, host),
        }
    }

    fn output<'a>(&'a self, _: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
        output::choose(self.pinned.as_ref(), query)
    }

    fn asset(
        &self,
        name: &str,
        request: &[u8],
        host: &dyn Host,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        let unknown = || {
            Error::Failed(format!(
                "a complexity job has no asset {name:?} for this request"
            ))
        };
        let pinned = self
            .pinned
            .as_ref()
            .filter(|_| name == CONTENTS)
            .ok_or_else(unknown)?;
        let wanted: BTreeSet<u64> = serde_json::from_slice(request).map_err(|_| unknown())?;
        let first = *wanted.first().ok_or_else(unknown)?;
        let last = *wanted.last().ok_or_else(unknown)?;
        let range = first..last.saturating_add(1);
        let mut blobs = Vec::new();
        let mut bytes = 0;
        for (number, file) in range.clone().zip(entries::<File>(host, FILES, range)) {
            let file = file?;
            if wanted.contains(&number) {
                blobs.push(file.blob);
                bytes += file.bytes;
            }
        }
        if blobs.is_empty() || bytes > BATCH_BYTES {
            return Err(unknown());
        }
        let git = self.location.open(host, Some(&pinned.tip))?;
        export(&git, &pinned.objects, &blobs, out)
    }
}

impl Complexity {
    fn shares(&self) -> Shares {
        let Some(pinned) = &self.pinned else {
            return Shares::default();
        };
        Shares {
            commits: pinned.commits,
            files: pinned.files,
        }
    }

    fn file_filter(&self) -> Result<FileFilter<'_>, Invalid> {
        FileFilter::new(&self.languages, &self.include, &self.exclude)
    }
}
