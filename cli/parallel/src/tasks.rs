//! Makes a task from a piece of work, by filling in every placeholder.

use std::{
    path::{Path, PathBuf},
    process,
};

use anyhow::ensure;

use crate::{
    backend::{Input, SentFile, Task},
    bytes::{Bytes, contains, to_path},
    fleet,
    input::{Record, Work},
    messages::{shortened, text},
    options::{Options, home_folder},
    output::{Format, Label, Mode, ResultFiles},
    quoting::Dialect,
    template::{Meaning, Style, Syntax, Template, Values, number_columns},
};

/// The longest argument that Linux passes to a program, such as the shell.
const LONGEST_LOCAL_COMMAND: usize = (128 << 10) - 1;

/// What GNU parallel's results have in place of the argument of a task that has none.
const NO_ARGUMENT: &[u8] = b"\0noarg";

enum Results {
    None,
    Table,
    /// A tree of folders below this one.
    Tree(Bytes),
    Named(Template),
}

/// Everything in a command line that may have placeholders.
pub struct Templates {
    pub command: Template,
    tag: Option<Template>,
    results: Results,
    folder: Option<Template>,
    sent: Vec<Template>,
    returned: Vec<Template>,
    columns: Vec<Bytes>,
}

impl Templates {
    /// `columns` are the names from the header.
    pub fn new(options: &Options, shell: &Path, columns: &[Bytes]) -> anyhow::Result<Self> {
        let syntax = Syntax::new(options);
        let style = style(options, shell);
        let template =
            |text: &Bytes| Template::text(&number_columns(text, columns), &syntax, style);
        let words = options
            .command
            .iter()
            .map(|word| number_columns(word, columns));
        let appended = (!options.pipes()).then(|| options.placeholders.spelling("{}"));
        let results = match &options.output.results {
            None => Results::None,
            Some(name) if Format::of(name).is_some() => Results::Table,
            Some(name) if template(name)?.has(|_| true) => Results::Named(template(name)?),
            Some(name) => Results::Tree(name.clone()),
        };
        let tag = options.output.tag.as_ref().filter(|tag| !tag.is_empty());
        let tag = tag.filter(|_| Mode::of(options) != Mode::Ungrouped);
        let folder = options.running.folder.as_ref();
        let folder = folder.filter(|folder| !matches!(&folder[..], b"" | b"." | b"..."));
        Ok(Self {
            command: Template::command(&words.collect::<Vec<_>>(), appended, &syntax, style)?,
            tag: tag.map(template).transpose()?,
            results,
            folder: folder.map(template).transpose()?,
            sent: options
                .files
                .sent
                .iter()
                .map(template)
                .collect::<Result<_, _>>()?,
            returned: options
                .files
                .returned
                .iter()
                .map(template)
                .collect::<Result<_, _>>()?,
            columns: columns.to_vec(),
        })
    }

    /// Whether any of them has such a placeholder.
    pub fn have(&self, is_wanted: impl Fn(&Meaning) -> bool) -> bool {
        let results = match &self.results {
            Results::Named(template) => Some(template),
            _ => None,
        };
        let optional = [self.tag.as_ref(), self.folder.as_ref(), results];
        let files = self.sent.iter().chain(&self.returned);
        let mut all = optional
            .into_iter()
            .flatten()
            .chain(files)
            .chain([&self.command]);
        all.any(|template| template.has(&is_wanted))
    }

    /// The warnings about placeholders that will not do what they seem to.
    pub fn warnings(&self, options: &Options) -> Vec<String> {
        let mut warnings = Vec::new();
        let has_no_arguments = options.pipes() || hides_arguments(options);
        if has_no_arguments && matches!(self.results, Results::Tree(_)) {
            warnings.push(
                "tasks without arguments overwrite each other's --results. Put {#} in its name"
                    .to_owned(),
            );
        }
        let command = options.command.join(&b' ');
        for column in &self.columns {
            let bare = text(column).trim_matches([' ', '"', '\u{feff}']).to_owned();
            if bare.as_bytes() != column && contains(&command, format!("{{{bare}}}").as_bytes()) {
                let column = text(column);
                warnings.push(format!("{{{bare}}} stays as it is, because the header has {column:?}. Use the column's number"));
            }
        }
        warnings
    }
}

fn style(options: &Options, shell: &Path) -> Style {
    let batches = &options.batches;
    let joins_plainly = options.has("m") || options.has("xargs");
    let counts_lines = batches.most_lines.is_some() && !joins_plainly;
    Style {
        dialect: Dialect::of(shell),
        repeats_context: options.has("X")
            || batches.most_numbered_arguments.is_some()
            || counts_lines,
        quotes_words: options.has("quote"),
    }
}

fn hides_arguments(options: &Options) -> bool {
    let takes_none = options.batches.batch_size() == Some(0) && !options.has("pipe");
    (takes_none || options.has("pipe-part")) && !options.has("retry-failed")
}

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
