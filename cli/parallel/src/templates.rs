//! Everything in a command line that may have placeholders.

use std::path::Path;

use crate::{
    bytes::{Bytes, contains},
    messages::text,
    options::Options,
    output::{Format, Mode},
    quoting::Dialect,
    template::{Estimate, Header, Meaning, Style, Syntax, Template},
};

pub enum Results {
    None,
    Table,
    /// A tree of folders below this one.
    Tree(Bytes),
    Named(Template),
}

pub struct Templates {
    pub command: Template,
    pub tag: Option<Template>,
    pub results: Results,
    pub folder: Option<Template>,
    pub sent: Vec<Template>,
    pub returned: Vec<Template>,
    /// What the results call the columns.
    pub columns: Vec<Bytes>,
}

impl Templates {
    pub fn new(options: &Options, shell: &Path, header: &Header) -> anyhow::Result<Self> {
        let syntax = Syntax::new(options);
        let style = style(options, shell);
        let template = |text: &Bytes| Template::text(&header.number_columns(text), &syntax, style);
        let words = options
            .command
            .iter()
            .map(|word| header.number_columns(word));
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
            columns: header.names_in_results(),
        })
    }

    fn all_but_command(&self) -> impl Iterator<Item = &Template> {
        let results = match &self.results {
            Results::Named(template) => Some(template),
            _ => None,
        };
        let optional = [self.tag.as_ref(), self.folder.as_ref(), results];
        let files = self.sent.iter().chain(&self.returned);
        optional.into_iter().flatten().chain(files)
    }

    /// Whether any of them has such a placeholder.
    pub fn have(&self, is_wanted: impl Fn(&Meaning) -> bool) -> bool {
        let mut all = self.all_but_command().chain([&self.command]);
        all.any(|template| template.has(&is_wanted))
    }

    pub fn length_estimate(&self) -> Estimate {
        Estimate::new(&self.command, self.all_but_command())
    }

    /// The warnings about placeholders that will not do what they seem to.
    pub fn warnings(&self, options: &Options, header: &Header) -> Vec<String> {
        let mut warnings = Vec::new();
        let has_no_arguments = options.pipes() || hides_arguments(options);
        if has_no_arguments && matches!(self.results, Results::Tree(_)) {
            warnings.push(
                "tasks without arguments overwrite each other's --results. Put {#} in its name"
                    .to_owned(),
            );
        }
        let command = options.command.join(&b' ');
        for column in &header.columns {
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

/// Whether tasks get no arguments, not even an empty one.
pub fn hides_arguments(options: &Options) -> bool {
    let takes_none = options.batches.batch_size() == Some(0) && !options.has("pipe");
    (takes_none || options.has("pipe-part")) && !options.has("retry-failed")
}
