//! Decides which paths are the project's own work, by their names and by the tip's `.gitattributes`.

use paceline_workload::Error;

use super::stored::Ownership;
use crate::{
    git::{Attributes, Git, attributes},
    source::Origin,
};

/// The ownership of each path, in order. `attributes_at` is a commit that has a `.gitattributes`.
pub fn ownership_of(
    git: &Git<'_>,
    paths: &[&[u8]],
    attributes_at: Option<&str>,
) -> Result<Vec<Ownership>, Error> {
    let attributes = match attributes_at {
        Some(commit) => attributes(git, commit, paths)?,
        None => vec![Attributes::default(); paths.len()],
    };
    let decide = |(path, attributes): (&&[u8], _)| {
        let path = String::from_utf8_lossy(path);
        // Someone who names a vendored folder wants to see its files.
        let inner = path.strip_prefix(&git.subfolder).unwrap_or(&path);
        decide(Origin::of_path(inner), attributes)
    };
    Ok(paths.iter().zip(attributes).map(decide).collect())
}

fn decide(by_name: Option<Origin>, attributes: Attributes) -> Ownership {
    let Attributes {
        is_vendored,
        is_generated,
    } = attributes;
    if is_vendored == Some(true) {
        return Ownership::Foreign(Origin::Vendored);
    }
    if is_generated == Some(true) {
        return Ownership::Foreign(Origin::Generated);
    }
    let is_denied = |origin: &Origin| match origin {
        Origin::Vendored => is_vendored == Some(false),
        Origin::Generated | Origin::Minified => is_generated == Some(false),
    };
    match by_name.filter(|origin| !is_denied(origin)) {
        Some(origin) => Ownership::Foreign(origin),
        None if is_generated == Some(false) => Ownership::Own,
        None => Ownership::ByText,
    }
}
