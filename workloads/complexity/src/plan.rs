//! The scheduler's side of a complexity job.

use std::{io::Write, ops::Range};

use paceline_protocol::{Count, Invalid};
use paceline_workload::{Done, Draft, Error, Host, Merged, Output, Plan, Query, Shape, Submitter};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    batch::Batch,
    fields::{ComplexityFields, FileFilter},
    git::{Git, Location, export},
    history::{self, FILES, File, Pinned, ROLES, Request, Role, Selection, entries},
    output, report,
    source::{Block, Language},
    tally::{NOTES, SCORES, Tally},
    wire::{
        CONTENTS, CONTENTS_WITH_BASES, Function, LIMIT_CAPABILITY, Note, Params, Piece, Shares,
        WORST_FUNCTIONS, Wanted,
    },
};

/// A chunk's params hold no more files than this, unless its first commit alone has more.
const FILES_IN_PARAMS: u64 = 20_000;
const COMMITS_IN_FIRST_CHUNK: u32 = 32;
const MAX_NAME_BYTES: usize = 4096;

/// A complexity job's plan: its checked fields, and the history that they led to.
#[derive(Serialize, Deserialize)]
pub struct Complexity {
    location: Location,
    #[serde(flatten)]
    selection: Selection,
    languages: Vec<Language>,
    include: Vec<String>,
    exclude: Vec<String>,
    #[serde(default)]
    show_vendored: bool,
    #[serde(default)]
    fail_above: Option<u32>,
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
        let count = |field, count: Option<Count>| {
            let checked = count.map(|count| count.within(field, 1, i32::MAX as u64));
            checked.transpose()
        };
        let max_commits = count("max_commits", fields.max_commits)?;
        let fail_above = count("fail_above", fields.fail_above)?;
        let plan = Self {
            selection: Selection::new(fields.rev, fields.since, max_commits)?,
            location: Location::new(&fields.repo, submitter)?,
            languages: fields.languages.unwrap_or_default(),
            include: fields.include.unwrap_or_default(),
            exclude: fields.exclude.unwrap_or_default(),
            show_vendored: fields.show_vendored.unwrap_or(false),
            fail_above: fail_above.map(|limit| limit as u32),
            pinned: None,
        };
        plan.file_filter()?;
        let shape = Shape {
            first_chunk_items: COMMITS_IN_FIRST_CHUNK,
            ..Shape::BUILT_IN
        };
        let mut draft = Draft::new(plan, None, shape);
        if fail_above.is_some() {
            draft.capabilities.push(LIMIT_CAPABILITY.into());
        }
        Ok(draft)
    }

    fn prepare(&mut self, host: &dyn Host) -> Result<u64, Error> {
        let filter = self
            .file_filter()
            .map_err(|fault| Error::Failed(fault.to_string()))?;
        let git = self.location.open(host, None)?;
        let grammar = |path: &[u8]| {
            if !path.starts_with(git.subfolder.as_bytes()) {
                return None;
            }
            filter.grammar_of(path)
        };
        let request = Request {
            selection: &self.selection,
            grammar: &grammar,
            shows_vendored: self.show_vendored,
            has_limit: self.fail_above.is_some(),
        };
        let pinned = history::pin(&git, host, &request);
        let pinned = pinned.map_err(|error| name_partial_clone(&git, error))?;
        let commits = pinned.commits;
        self.pinned = Some(pinned);
        Ok(commits)
    }

    fn shown(&self) -> Value {
        json!({
            "repo": self.location.shown(),
            "rev": self.selection.rev,
            "since": self.selection.since,
            "max_commits": self.selection.max_commits,
            "languages": (!self.languages.is_empty()).then_some(&self.languages),
            "include": self.include,
            "exclude": self.exclude,
            "show_vendored": self.show_vendored,
            "fail_above": self.fail_above,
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
        let mut params = Params {
            shares,
            files,
            sends_bases: true,
            always_listed: Vec::new(),
            limit: self.fail_above,
            checked: Vec::new(),
        };
        if self.has_roles() {
            add_roles(&mut params, all.start..end, host)?;
        }
        Ok(params)
    }

    fn check(&self, done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        let files = self.shares().files_of(done);
        let expected = files.end - files.start;
        let found = piece.scores.len() as u64;
        if found != expected {
            let cause = format!("has {found} entries for {expected} files");
            return Err(Invalid::field("scores", cause));
        }
        let has_short_name = |block: &Block| block.name.len() <= MAX_NAME_BYTES;
        let is_sound = |function: &Function| {
            files.contains(&function.file.into()) && has_short_name(&function.block)
        };
        if piece.worst.len() > WORST_FUNCTIONS || !piece.worst.iter().all(is_sound) {
            return Err(Invalid::field(
                "worst",
                "is too long, or names a file of another chunk",
            ));
        }
        let notes = piece.notes.as_deref().unwrap_or_default();
        let is_sound = |note: &Note| {
            files.contains(&note.file.into()) && note.over_limit.iter().all(has_short_name)
        };
        if !notes.iter().all(is_sound) || !notes.is_sorted_by(|a, b| a.file < b.file) {
            let cause = "must name files of this chunk, each once and in order";
            return Err(Invalid::field("notes", cause));
        }
        Ok(())
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Piece) -> Merged {
        let mut merged = Merged::default();
        let files = self.shares().files_of(done.items.clone());
        if !piece.scores.is_empty() {
            let mut packed = Vec::new();
            for score in &piece.scores {
                packed = postcard::to_extend(score, packed).expect("plain data");
            }
            merged.edits.put(SCORES, files.clone(), packed);
        }
        if let Some(notes) = piece.notes.as_ref().filter(|notes| !notes.is_empty()) {
            let packed = postcard::to_allocvec(notes).expect("plain data");
            merged.edits.put(NOTES, files.clone(), packed);
        }
        tally.add(&done, files.start, piece);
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
            Some(pinned) if pinned.commits == tally.commits => {
                report::result(pinned, self.fail_above, tally, host)
            }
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
            let cause = format!("a complexity job has no asset {name:?} for this request");
            Error::Failed(cause)
        };
        let with_bases = match name {
            CONTENTS => false,
            CONTENTS_WITH_BASES => true,
            _ => return Err(unknown()),
        };
        let batch = Batch::read(request, with_bases, host)?.ok_or_else(unknown)?;
        let pinned = self.pinned.as_ref().ok_or_else(unknown)?;
        let git = self.location.open(host, Some(&pinned.tip))?;
        export(&git, &pinned.objects, &batch.blobs, &batch.bases, out)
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

    fn has_roles(&self) -> bool {
        let details = self.pinned.as_ref().and_then(|it| it.details.as_ref());
        details.is_some_and(|details| details.has_roles)
    }

    fn file_filter(&self) -> Result<FileFilter<'_>, Invalid> {
        FileFilter::new(&self.languages, &self.include, &self.exclude)
    }
}

/// Tells the worker which of the files with these numbers have a [`Role`].
fn add_roles(params: &mut Params, numbers: Range<u64>, host: &dyn Host) -> Result<(), Error> {
    for (number, role) in numbers.clone().zip(entries::<Role>(host, ROLES, numbers)) {
        let role = role?;
        if role.is_always_listed {
            params.always_listed.push(number as u32);
        }
        if role.is_checked {
            params.checked.push(number as u32);
        }
    }
    Ok(())
}

/// Git's own errors for a partial clone name only some object that it lacks.
fn name_partial_clone(git: &Git<'_>, error: Error) -> Error {
    if !git.is_partial_clone() {
        return error;
    }
    Error::Failed(format!(
        "the repository is a partial clone, which lacks the files of older commits; \
         clone it without --filter, or give its URL ({error})"
    ))
}
