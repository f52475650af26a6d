//! Reads the lines of a source. With `-0` or `-d`, a line ends with that delimiter.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Cursor, IsTerminal},
    path::Path,
    sync::Once,
};

use anyhow::Context;

use crate::{
    bytes::{Bytes, is_blank, is_space, replace},
    messages::say,
    options::{Options, SourceValues},
};

pub type Reader = Box<dyn BufRead + Send>;

/// Opens every source in order, or standard input if there is none.
pub fn open_sources(options: &Options) -> anyhow::Result<Vec<Reader>> {
    if options.input.sources.is_empty() {
        return Ok(vec![open_file(Path::new("-"))?]);
    }
    let open = |values: &SourceValues| match values {
        SourceValues::File(path) => open_file(path),
        SourceValues::Words(words) => Ok(as_file(words, delimiter(options))),
    };
    let sources = options.input.sources.iter();
    sources.map(|source| open(&source.values)).collect()
}

fn open_file(path: &Path) -> anyhow::Result<Reader> {
    if path != Path::new("-") {
        let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        anyhow::ensure!(
            !path.is_dir(),
            "cannot read {}: it is a folder",
            path.display()
        );
        return Ok(Box::new(BufReader::new(file)));
    }
    if io::stdin().is_terminal() {
        say("reading from the terminal until Ctrl-D. Arguments can also follow :::");
    }
    Ok(Box::new(BufReader::new(io::stdin())))
}

/// As in GNU parallel, a word after `:::` that has the delimiter in it is several arguments.
fn as_file(words: &[Bytes], delimiter: &[u8]) -> Reader {
    let ending = line_ending(delimiter);
    let content = words.iter().flat_map(|word| word.iter().chain(ending));
    Box::new(Cursor::new(content.copied().collect::<Bytes>()))
}

fn delimiter(options: &Options) -> &[u8] {
    options.input.delimiter.as_deref().unwrap_or(b"\n")
}

/// An empty delimiter asks for paragraphs, which end with an empty line.
fn line_ending(delimiter: &[u8]) -> &[u8] {
    if delimiter.is_empty() {
        b"\n\n"
    } else {
        delimiter
    }
}

pub struct Lines {
    /// It is `None` once the source has ended.
    reader: Option<Reader>,
    delimiter: Bytes,
    end_marker: Option<Bytes>,
    skips_blank_lines: bool,
    /// Whether a line that ends with white space goes on in the next.
    joins_lines: bool,
    /// Whether a delimiter between double quotes is part of the line.
    is_csv: bool,
}

impl Lines {
    pub fn new(reader: Reader, options: &Options) -> Self {
        Self {
            reader: Some(reader),
            delimiter: delimiter(options).to_vec(),
            end_marker: options.input.end_marker.clone(),
            skips_blank_lines: options.has("no-run-if-empty"),
            joins_lines: options.batches.most_lines.is_some(),
            is_csv: options.has("csv"),
        }
    }

    /// The next line that counts as an argument.
    pub fn next_argument(&mut self) -> io::Result<Option<Bytes>> {
        let mut argument: Option<Bytes> = None;
        while let Some(line) = self.next_line()? {
            if self.end_marker.as_ref() == Some(&line) {
                self.reader = None;
                break;
            }
            if self.skips_blank_lines && is_blank(&line) {
                continue;
            }

            let argument = argument.get_or_insert_default();
            argument.extend(without_nul(line));
            let goes_on = self.joins_lines && argument.last().copied().is_some_and(is_space);
            if self.is_csv && has_open_quote(argument) {
                argument.extend_from_slice(&self.delimiter);
            } else if !goes_on {
                break;
            }
        }
        Ok(argument)
    }

    /// The next line, whatever it holds, without its delimiter.
    pub fn next_line(&mut self) -> io::Result<Option<Bytes>> {
        let Some(reader) = &mut self.reader else {
            return Ok(None);
        };
        let reads_paragraphs = self.delimiter.is_empty();
        while reads_paragraphs && reader.fill_buf()?.starts_with(b"\n") {
            reader.consume(1);
        }
        let ending = line_ending(&self.delimiter);
        let mut line = Vec::new();
        while reader.read_until(ending[ending.len() - 1], &mut line)? > 0 {
            if line.ends_with(ending) {
                line.truncate(line.len() - ending.len());
                return Ok(Some(line));
            }
        }
        self.reader = None;
        line.pop_if(|last| reads_paragraphs && *last == b'\n');
        Ok(Some(line).filter(|line| !line.is_empty()))
    }
}

pub fn has_open_quote(csv: &[u8]) -> bool {
    memchr::memchr_iter(b'"', csv).count() % 2 == 1
}

/// No command can hold a NUL byte.
fn without_nul(line: Bytes) -> Bytes {
    static WARNING: Once = Once::new();
    if !line.contains(&0) {
        return line;
    }
    WARNING.call_once(|| {
        say(r"the input has a NUL byte, which becomes \0. If it separates arguments, add -0")
    });
    replace(&line, b"\0", br"\0")
}
