//! `--results` with a folder or with placeholders: three files for each task.

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::Context;

use super::spool::{Held, Spool};
use crate::{
    bytes::{Bytes, replace, to_path},
    input::Record,
};

const LONGEST_FILE_NAME: usize = 255;

/// Where one task's results go.
#[derive(Debug)]
pub struct ResultFiles {
    stdout: PathBuf,
    stderr: PathBuf,
    number: PathBuf,
}

impl ResultFiles {
    /// For a name whose placeholders were filled in. With a slash at its end, it is a folder.
    pub fn named(name: &[u8]) -> Self {
        let with = |ending: &str| to_path(&[name, ending.as_bytes()].concat());
        if name.ends_with(b"/") {
            return Self {
                stdout: with("stdout"),
                stderr: with("stderr"),
                number: with("seq"),
            };
        }
        Self {
            stdout: with(""),
            stderr: with(".err"),
            number: with(".seq"),
        }
    }

    /// Below `root`, each argument has two levels: its column's name or number, and its value.
    pub fn in_tree(root: &[u8], records: &[Record], columns: &[Bytes]) -> Self {
        let mut folder = [root, b"/"].concat();
        for record in records {
            let name = |index: usize| match columns.get(index) {
                Some(name) => name.clone(),
                None => (index + 1).to_string().into(),
            };
            let mut levels: Vec<_> = (0..).map(name).zip(record).collect();
            if !columns.is_empty() {
                levels.sort();
            }
            for (name, value) in levels {
                folder.extend([&name[..], b"/", &as_file_name(value), b"/"].concat());
            }
        }
        Self::named(&folder)
    }

    pub fn exist(&self) -> bool {
        self.stdout.exists()
    }

    /// Call it before the task starts, which may then put files of its own there.
    pub fn make_folder(&self) -> anyhow::Result<()> {
        let folder = self.number.parent().unwrap_or(Path::new(""));
        let made = fs::create_dir_all(folder);
        made.with_context(|| format!("cannot make the folder {} for --results", folder.display()))
    }

    /// Standard output comes last, because `--resume` takes that file to mean that the task is done.
    pub fn save(
        &self,
        number: u64,
        stdout: &Held,
        stderr: &Held,
        spool: &Spool,
    ) -> anyhow::Result<()> {
        let cannot_write = |path: &Path| format!("cannot write {}", path.display());
        fs::write(&self.number, number.to_string()).with_context(|| cannot_write(&self.number))?;
        for (path, held) in [(&self.stderr, stderr), (&self.stdout, stdout)] {
            let mut file = File::create(path).with_context(|| cannot_write(path))?;
            let copied = spool.read(held, &mut |bytes| Ok(file.write_all(bytes)?));
            copied.with_context(|| cannot_write(path))?;
        }
        Ok(())
    }
}

fn as_file_name(value: &[u8]) -> Bytes {
    let escaped = replace(value, br"\", br"\\");
    let escaped = replace(&escaped, b"\0", br"\0");
    let mut name = replace(&escaped, b"/", br"\_");
    name.truncate(LONGEST_FILE_NAME);
    name
}
