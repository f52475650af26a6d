//! Makes a task from a piece of work, by filling in every placeholder.

use std::{path::PathBuf, process};

use anyhow::ensure;

use crate::{
    backend::{Input, SentFile, Task},
    bytes::{Bytes, to_path},
    fleet,
    input::{Record, Work},
    messages::shortened,
    options::{Options, home_folder},
    output::{Label, ResultFiles},
    template::{Template, Values},
    templates::{Results, Templates, hides_arguments},
};

/// The longest argument that Linux passes to a program, such as the shell.
const LONGEST_LOCAL_COMMAND: usize = (128 << 10) - 1;

/// What GNU parallel's results have in place of the argument of a task that has none.
const NO_ARGUMENT: &[u8] = b"\0noarg";

pub struct Prepared {
    pub task: Task,
    pub label: Label,
    /// Whether `{choose_k}` or `{uniq}` leaves it out.
    pub is_skipped: bool,
}

pub struct TaskMaker<'a> {
    pub options: &'a Options,
    pub templates: Templates,
    pub is_on_fleet: bool,
    /// The number of tasks, if it is known.
    pub total: Option<u64>,
    pub slots: usize,
}

impl TaskMaker<'_> {
    pub fn prepare(&self, work: Work, slot: Option<u32>) -> anyhow::Result<Prepared> {
        let are_hidden = hides_arguments(self.options);
        let arguments = self.arguments(&work, are_hidden);
        let values = Values {
            arguments: &arguments,
            are_hidden,
            number: work.number,
            slot: slot.unwrap_or(1),
            total: self.total.unwrap_or(0),
            slots: self.slots,
        };
        let templates = &self.templates;
        let command = self.command(&values)?;
        let tag = templates
            .tag
            .as_ref()
            .map(|tag| [&tag.expand(&values)[..], b"\t"].concat());
        // The results have the arguments as they were read.
        let records = if are_hidden {
            vec![vec![NO_ARGUMENT.to_vec(); arguments.len()]]
        } else {
            work.records
        };
        let has_table = matches!(templates.results, Results::Table);
        let label = Label {
            number: work.number,
            command: command.clone(),
            tag: tag.unwrap_or_default(),
            arguments: if has_table {
                records.concat()
            } else {
                Vec::new()
            },
            result_files: self.result_files(&records, &values),
            input_bytes: match &work.input {
                Some(Input::Bytes(block)) => block.len() as u64,
                _ => 0,
            },
        };
        let task = Task {
            number: work.number,
            slot,
            command,
            folder: self.folder(&values),
            input: work.input,
            sent_files: self.files(&templates.sent, &values)?,
            returned_files: self.files(&templates.returned, &values)?,
        };
        Ok(Prepared {
            task,
            label,
            is_skipped: templates.have(|meaning| meaning.skips(&arguments)),
        })
    }

    /// With `--pipe`, a task has one empty argument.
    fn arguments(&self, work: &Work, are_hidden: bool) -> Record {
        let columns = work.records.iter().flatten();
        if are_hidden || work.records.is_empty() {
            return vec![Vec::new(); columns.count().max(1)];
        }
        let trim = self.options.input.trim();
        columns.map(|column| trim.apply(column).to_vec()).collect()
    }

    fn command(&self, values: &Values<'_>) -> anyhow::Result<Bytes> {
        let command = if self.options.has("retry-failed") {
            values.arguments.concat()
        } else {
            self.templates.command.expand(values)
        };
        let longest = if self.is_on_fleet {
            fleet::LONGEST_COMMAND
        } else {
            LONGEST_LOCAL_COMMAND
        };
        ensure!(
            command.len() <= longest,
            "a command can have {longest} bytes, but this one has {}. Pass long data with --pipe: {}",
            command.len(),
            shortened(&command)
        );
        Ok(command)
    }

    fn result_files(&self, records: &[Record], values: &Values<'_>) -> Option<ResultFiles> {
        match &self.templates.results {
            Results::None | Results::Table => None,
            Results::Named(name) => Some(ResultFiles::named(&name.expand(values))),
            Results::Tree(root) => {
                Some(ResultFiles::in_tree(root, records, &self.templates.columns))
            }
        }
    }

    fn folder(&self, values: &Values<'_>) -> Option<PathBuf> {
        if let Some(folder) = self.new_local_folder(values.number) {
            return Some(folder);
        }
        let folder = self.templates.folder.as_ref()?.expand(values);
        (!folder.is_empty()).then(|| to_path(&folder))
    }

    /// The folder that `--workdir ...` makes for a task on this machine.
    pub fn new_local_folder(&self, number: u64) -> Option<PathBuf> {
        if self.is_on_fleet || !self.options.running.wants_new_folder() {
            return None;
        }
        let system = rustix::system::uname();
        let host = system.nodename().to_string_lossy();
        Some(home_folder().join(format!("tmp/{host}-{}-{number}", process::id())))
    }

    /// A task with several arguments has a file for each.
    fn files(&self, names: &[Template], values: &Values<'_>) -> anyhow::Result<Vec<SentFile>> {
        let mut files = Vec::new();
        for name in names.iter().filter(|_| self.is_on_fleet) {
            for path in name.expand_for_each_argument(values) {
                let file = fleet::sent_file(&to_path(&path))?;
                if !files.contains(&file) {
                    files.push(file);
                }
            }
        }
        Ok(files)
    }
}
