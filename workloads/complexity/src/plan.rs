//! The scheduler's side of a complexity job.

use std::{collections::BTreeSet, io::Write, ops::Range};

use paceline_protocol::{Count, Invalid};
use paceline_workload::{
    Done, Draft, Error, Globs, Host, Merged, Output, Plan, Query, Shape, Submitter,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::{
    git::Location,
    history::{self, FILES, File, Pinned, entries},
    output, report,
    source::{Block, Grammar, Language},
    wire::{BATCH_BYTES, CONTENTS, Params, Piece, Shares, WORST_FUNCTIONS, Wanted, keep_worst},
};

/// By file number.
pub const SCORES: &str = "scores";
const FILES_IN_PARAMS: u64 = 20_000;
const FILES_IN_FIRST_CHUNK: u64 = 32;
const MAX_COUNTED_WORKERS: usize = 10_000;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ComplexityFields {
    /// A URL, or an absolute path on the scheduler's machine.
    repo: String,
    /// The branch, tag or commit whose history is measured; `HEAD` by default.
    rev: Option<String>,
    /// Measures only this many of the latest commits.
    max_commits: Option<Count>,
    /// All by default.
    languages: Option<Vec<Language>>,
    /// Globs, of which one must match a file or a folder that it is in.
    include: Option<Vec<String>>,
    /// Globs, of which none may.
    exclude: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize)]
pub struct Complexity {
    location: Location,
    rev: String,
    max_commits: Option<u64>,
    languages: Vec<Language>,
    include: Vec<String>,
    exclude: Vec<String>,
    pub pinned: Option<Pinned>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    pub commits: u64,
    pub files: u64,
    pub unreadable_files: u64,
    pub workers: BTreeSet<u64>,
    pub worst: Vec<(u32, Block)>,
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
        let is_plain =
            !rev.starts_with(['-', '^']) && !rev.contains(|c: char| c.is_control() || c == ':');
        if !is_plain || !(1..=256).contains(&rev.len()) {
            return Err(Invalid::field(
                "rev",
                "must name a branch, a tag or a commit, such as main or v1.2~3",
            ));
        }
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
        plan.globs()?;
        Ok(Draft::new(
            plan,
            None,
            Shape {
                first_chunk_items: FILES_IN_FIRST_CHUNK as u32,
                ..Shape::BUILT_IN
            },
        ))
    }

    fn prepare(&mut self, host: &dyn Host) -> Result<u64, Error> {
        let [include, exclude] = self
            .globs()
            .map_err(|fault| Error::Failed(fault.to_string()))?;
        let grammar = |path: &[u8]| {
            let grammar = Grammar::of(path, &self.languages)?;
            let rooted = [b"/", path].concat();
            let ends = || {
                (1..=rooted.len()).filter(|&end| rooted.get(end).is_none_or(|&byte| byte == b'/'))
            };
            let matches = |globs: &Globs| ends().any(|end| globs.matches(&rooted[..end]));
            ((self.include.is_empty() || matches(&include)) && !matches(&exclude))
                .then_some(grammar)
        };
        let pinned = history::pin(
            &self.location.open(host, None)?,
            host,
            &self.rev,
            self.max_commits,
            &grammar,
        )?;
        Ok(self.pinned.insert(pinned).commits)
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
        let (all, least) = (
            shares.files_of(items.clone()),
            shares.files_of(items.start..items.start + 1),
        );
        let files = entries(
            host,
            FILES,
            all.start..all.end.min(all.start + FILES_IN_PARAMS).max(least.end),
        );
        let files = files.map(|file| {
            file.map(|file: File| Wanted(file.blob, file.grammar, file.bytes, file.is_at_tip))
        });
        Ok(Params {
            shares,
            files: files.collect::<Result<_, _>>()?,
        })
    }

    fn check(&self, done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        let files = self.shares().files_of(done);
        if piece.scores.len() as u64 != files.end - files.start {
            let cause = format!(
                "has {} entries for {} files",
                piece.scores.len(),
                files.end - files.start
            );
            return Err(Invalid::field("scores", cause));
        }
        let is_sound = |(file, block): &(u32, Block)| {
            files.contains(&(*file).into()) && block.name.len() <= 4096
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
        tally.commits += done.items.end - done.items.start;
        tally.files += piece.scores.len() as u64;
        tally.unreadable_files += piece.scores.iter().filter(|score| score.is_err()).count() as u64;
        tally
            .workers
            .extend((tally.workers.len() < MAX_COUNTED_WORKERS).then_some(done.worker));
        tally.worst.extend(piece.worst);
        keep_worst(&mut tally.worst);
        if !piece.scores.is_empty() {
            let packed = piece
                .scores
                .iter()
                .try_fold(Vec::new(), |bytes, score| postcard::to_extend(score, bytes));
            merged.edits.put(
                SCORES,
                self.shares().files_of(done.items),
                packed.expect("plain data"),
            );
        }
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
        match self
            .pinned
            .as_ref()
            .filter(|pinned| pinned.commits == tally.commits)
        {
            Some(pinned) => report::result(pinned, tally, host),
            None => self.summary(tally, host),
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
        let range = wanted.first().copied().unwrap_or(0)
            ..wanted.last().map_or(0, |last| last.saturating_add(1));
        let (mut blobs, mut bytes) = (Vec::new(), 0);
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
        self.location
            .open(host, Some(&pinned.tip))?
            .export(&pinned.objects, &blobs, out)
    }
}

impl Complexity {
    fn shares(&self) -> Shares {
        self.pinned.as_ref().map_or(
            Shares {
                commits: 0,
                files: 0,
            },
            |it| Shares {
                commits: it.commits,
                files: it.files,
            },
        )
    }

    fn globs(&self) -> Result<[Globs; 2], Invalid> {
        let globs =
            |field, patterns| Globs::new(patterns).map_err(|cause| Invalid::field(field, cause));
        Ok([
            globs("include", &self.include)?,
            globs("exclude", &self.exclude)?,
        ])
    }
}
