//! Reads what a commit's `.gitattributes` files say of vendored and generated code.

use std::io::{self, BufRead};

use paceline_workload::Error;

use super::command::Git;

/// GitHub's attributes for one path. Each is `None` if no line sets or unsets it.
#[derive(Clone, Copy, Default)]
pub struct Attributes {
    pub is_vendored: Option<bool>,
    pub is_generated: Option<bool>,
}

/// The attributes of each of the paths, in order.
pub fn attributes(git: &Git<'_>, commit: &str, paths: &[&[u8]]) -> Result<Vec<Attributes>, Error> {
    // Git before 2.40 reads attributes only from an index, so the commit goes into a temporary one.
    let scratch = tempfile::tempdir()?;
    let with_index = |arguments: &[&str]| {
        let mut command = git.command(&["-c", "core.splitIndex=false", "-c", "index.sparse=false"]);
        command.args(["-c", "core.attributesFile=/dev/null"]);
        command.env("GIT_INDEX_FILE", scratch.path().join("index"));
        command.args(arguments);
        command
    };
    let read_tree = with_index(&["read-tree", "--no-recurse-submodules", commit]);
    git.run(read_tree, &[], |out| Ok(io::copy(out, &mut io::sink())?))?;

    let mut check = with_index(&["check-attr", "--cached", "--stdin", "-z"]);
    check.args(["linguist-vendored", "linguist-generated"]);
    let input: Vec<u8> = paths
        .iter()
        .flat_map(|path| [path, &b"\0"[..]].concat())
        .collect();
    git.run(check, &input, |out| {
        let read_both = |_| {
            Ok(Attributes {
                is_vendored: read_value(out)?,
                is_generated: read_value(out)?,
            })
        };
        paths.iter().map(read_both).collect()
    })
}

/// Reads `PATH\0ATTRIBUTE\0VALUE\0`.
fn read_value(out: &mut dyn BufRead) -> io::Result<Option<bool>> {
    out.skip_until(0)?;
    out.skip_until(0)?;
    let mut value = Vec::new();
    out.read_until(0, &mut value)?;
    match &value[..] {
        b"" => Err(io::ErrorKind::UnexpectedEof.into()),
        b"unspecified\0" => Ok(None),
        b"unset\0" | b"false\0" => Ok(Some(false)),
        _ => Ok(Some(true)),
    }
}
