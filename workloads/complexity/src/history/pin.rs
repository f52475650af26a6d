//! Prepares a job: reads its history from git, numbers the distinct files, and stores both.

use std::io::BufRead;

use paceline_workload::{Error, Host};
use rustc_hash::FxHashMap;

use super::{
    commits::CommitList,
    differences::{Differences, PathChange},
    numbering::{Numbered, number_files},
    ownership::ownership_of,
    pages::Pages,
    selection::Selection,
    stored::{Base, COMMITS, DELTA_BASES, Details, FILES, File, NUMBERS, Ownership, Pinned, Role},
    tree_diff::{Side, for_each_pair},
    writer::Writer,
};
use crate::{git::Git, source::Grammar};

/// What a job wants of a repository.
pub struct Request<'a> {
    pub selection: &'a Selection,
    /// How to parse the file at a path, or `None` if it is not measured.
    pub grammar: &'a dyn Fn(&[u8]) -> Option<Grammar>,
    pub shows_vendored: bool,
    /// Whether the job has `fail_above`.
    pub has_limit: bool,
}

/// What the last two pairs of trees have shown.
#[derive(Default)]
struct AtTip {
    /// The differences that `fail_above` checks.
    compared: Vec<PathChange>,
    /// Every measured file, as if it were added.
    files: Vec<PathChange>,
    has_attributes: bool,
}

/// Stores the history in the job's records.
pub fn pin(git: &Git<'_>, host: &dyn Host, request: &Request<'_>) -> Result<Pinned, Error> {
    let mut list = CommitList::read(git, request.selection, request.has_limit)?;
    check_subfolder(git, &list.tip)?;
    let commits = (list.commits.len() - list.base_commits) as u64;
    let mut differences = Differences::new(request.grammar);
    let at_tip = store_commits(git, host, &mut list, request.has_limit, &mut differences)?;

    let mut paths = vec![&b""[..]; differences.paths.len()];
    for (path, &number) in &differences.paths {
        paths[number as usize] = path;
    }
    let ownership = if request.shows_vendored {
        vec![Ownership::Own; paths.len()]
    } else {
        let attributes_at = at_tip.has_attributes.then_some(list.tip.as_str());
        ownership_of(git, &paths, attributes_at)?
    };
    let mut files = differences.files;
    let bases = read_storage(git, &mut files)?;
    let tip_places = at_tip.files.iter().flat_map(|change| change.versions.new);
    let Numbered {
        mut files,
        numbers,
        bases,
    } = number_files(files, &bases, &tip_places.collect());
    let mut writer = Writer {
        host,
        paths: &paths,
        ownership: &ownership,
        numbers: &numbers,
        roles: vec![Role::default(); files.len()],
    };
    writer.changes(&differences.changes)?;
    writer.compared(&at_tip.compared)?;
    let tip_source_bytes = writer.tip(&at_tip.files, &differences.lineages, &mut files)?;
    let has_roles = writer.roles()?;
    Pages::write_all(host, NUMBERS, &numbers)?;
    Pages::write_all(host, FILES, &files)?;
    Pages::write_all(host, DELTA_BASES, &bases)?;

    Ok(Pinned {
        tip: list.tip,
        commits,
        files: files.len() as u64,
        is_shallow: list.is_shallow,
        objects: git.text(&["rev-parse", "--git-path", "objects"])?,
        details: Some(Details {
            base_commits: list.base_commits as u32,
            compared_with: list.compared_with,
            since: list.since,
            source_bytes: files.iter().map(|file| file.bytes).sum(),
            tip_source_bytes,
            has_roles,
        }),
    })
}

/// A folder may lie in a checkout without being part of it.
fn check_subfolder(git: &Git<'_>, tip: &str) -> Result<(), Error> {
    let folder = &git.subfolder;
    if folder.is_empty()
        || git
            .text(&["cat-file", "-e", &format!("{tip}:{folder}")])
            .is_ok()
    {
        return Ok(());
    }
    Err(Error::Failed(format!(
        "the folder is not a git repository, and the checkout around it has no {folder} in commit {tip}"
    )))
}

/// Reads each commit's differences and stores it. The commits are taken out of the list.
fn store_commits(
    git: &Git<'_>,
    host: &dyn Host,
    list: &mut CommitList,
    has_limit: bool,
    differences: &mut Differences<'_>,
) -> Result<AtTip, Error> {
    let mut pages = Pages::new(host, COMMITS);
    if list.commits.is_empty() {
        pages.finish()?;
        return Ok(AtTip::default());
    }
    let pairs = tree_pairs(git, list, has_limit)?;
    let mut commits = (0..).zip(list.commits.drain(..));
    let mut last_pairs = Vec::new();
    for_each_pair(git, &pairs, |pair| {
        let Some((number, mut listed)) = commits.next() else {
            last_pairs.push(pair);
            return Ok(());
        };
        let is_only_base = (number as usize) < list.base_commits;
        differences.add_commit(&pair, number, &mut listed.commit, is_only_base);
        Ok(pages.push(&listed.commit)?)
    })?;
    pages.finish()?;
    differences.move_subtree_changes();

    let [compared, tip] = &last_pairs[..] else {
        unreachable!("two pairs follow those of the commits");
    };
    let mut tip_files = tip.iter().flat_map(|difference| &difference.new);
    Ok(AtTip {
        has_attributes: tip_files.any(Side::is_attributes),
        compared: differences.path_changes(compared),
        files: differences.path_changes(tip),
    })
}

/// The input for `git diff-tree`: a line for each commit, with its base's tree and its own. Two more
/// lines give what [`AtTip`] holds.
fn tree_pairs(git: &Git<'_>, list: &CommitList, has_limit: bool) -> Result<String, Error> {
    let empty = git.text(&["hash-object", "-t", "tree", "--stdin"])?;
    let mut pairs = String::new();
    for listed in &list.commits {
        let base = match listed.commit.base {
            Base::FirstParent(parent) => &list.commits[parent as usize].tree,
            Base::Nothing | Base::Unknown => &empty,
        };
        pairs += &format!("{base} {}\n", listed.tree);
    }
    let tree_of = |commit: &str| git.text(&["rev-parse", &format!("{commit}^{{tree}}")]);
    let tip = tree_of(&list.tip)?;
    let compared = match &list.compared_with {
        Some(commit) => tree_of(commit)?,
        None if has_limit => empty.clone(),
        None => tip.clone(),
    };
    pairs += &format!("{compared} {tip}\n{empty} {tip}\n");
    Ok(pairs)
}

/// Fills in the files' sizes, and gives for each the place of the file that git stores it as a delta against.
/// It fails if the repository lacks any of them.
fn read_storage(git: &Git<'_>, files: &mut [File]) -> Result<Vec<Option<u32>>, Error> {
    let blobs: String = files.iter().flat_map(|file| [&file.blob, "\n"]).collect();
    let places: FxHashMap<_, _> = blobs.lines().zip(0..).collect();
    let arguments = [
        "cat-file",
        "--buffer",
        "--batch-check=%(objectsize) %(deltabase)",
    ];
    git.read(&arguments, blobs.as_bytes(), |out| {
        let mut lines = out.lines();
        let mut bases = Vec::new();
        for file in files {
            let line = lines.next().transpose()?.unwrap_or_default();
            let fields = line.split_once(' ').filter(|&(_, base)| base != "missing");
            let Some((Ok(bytes), base)) = fields.map(|(bytes, base)| (bytes.parse(), base)) else {
                let path = &file.path;
                return Err(Error::Failed(format!(
                    "the repository lacks a version of {path}"
                )));
            };
            file.bytes = bytes;
            bases.push(places.get(base).copied());
        }
        Ok(bases)
    })
}
