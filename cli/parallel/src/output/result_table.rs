//! `--results` with a CSV, TSV or JSON file: one row for each task.
//!
//! The fields are escaped here, piece by piece, because a task's output may be larger than memory
//! and need not be UTF-8.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::Context;

use super::{
    job_log::create_or_stdout,
    report::{COLUMNS, Label, Outcome},
    spool::Consumer,
};
use crate::bytes::{Bytes, is_space, replace, to_path};

/// Passes a field's bytes to a consumer, as often as it is called.
pub type Field<'a> = &'a dyn Fn(Consumer<'_>) -> anyhow::Result<()>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Separated(u8),
    /// One object on each line.
    Json,
}

impl Format {
    /// The format that a file's name asks for, if any.
    pub fn of(name: &[u8]) -> Option<Self> {
        let extension = &name[memchr::memrchr(b'.', name)?..];
        match &extension.to_ascii_lowercase()[..] {
            b".csv" => Some(Self::Separated(b',')),
            b".tsv" => Some(Self::Separated(b'\t')),
            b".json" => Some(Self::Json),
            _ => None,
        }
    }
}

pub struct ResultTable {
    path: PathBuf,
    file: BufWriter<File>,
    format: Format,
    /// The names from `--header`.
    columns: Vec<Bytes>,
    has_header: bool,
}

impl ResultTable {
    pub fn create(name: &[u8], format: Format, columns: &[Bytes]) -> anyhow::Result<Self> {
        let path = to_path(name);
        let is_stdout = path.with_extension("") == Path::new("-");
        let file = create_or_stdout(if is_stdout { Path::new("-") } else { &path });
        Ok(Self {
            file: BufWriter::new(file.with_context(|| format!("cannot write {}", path.display()))?),
            path,
            format,
            columns: columns.to_vec(),
            has_header: false,
        })
    }

    /// `printed` is the task's standard output, and then its standard error.
    pub fn write(
        &mut self,
        label: &Label,
        outcome: &Outcome,
        printed: [Field<'_>; 2],
    ) -> anyhow::Result<()> {
        let fields = outcome.fields(label, 0);
        let written = match self.format {
            Format::Separated(separator) => self.write_row(&fields, label, printed, separator),
            Format::Json => self.write_object(&fields, label, printed),
        };
        let flushed = written.and_then(|()| Ok(self.file.flush()?));
        flushed.with_context(|| format!("cannot write {}", self.path.display()))
    }

    /// Without `--header`, the first task says how many columns of arguments there are.
    fn header(&self, arguments: usize) -> Vec<Bytes> {
        let mut names = Vec::from(COLUMNS.map(Bytes::from));
        if self.columns.is_empty() {
            names.extend((1..=arguments).map(argument_column));
        }
        names.extend_from_slice(&self.columns);
        names.extend(["Stdout", "Stderr"].map(Bytes::from));
        names
    }

    fn write_row(
        &mut self,
        fields: &[Bytes],
        label: &Label,
        printed: [Field<'_>; 2],
        separator: u8,
    ) -> anyhow::Result<()> {
        if !self.has_header {
            self.has_header = true;
            self.write_cells(&self.header(label.arguments.len()), separator)?;
            self.file.write_all(b"\n")?;
        }
        self.write_cells(&[fields, &label.arguments].concat(), separator)?;
        for field in printed {
            self.file.write_all(&[separator])?;
            self.write_cell(field, separator)?;
        }
        Ok(self.file.write_all(b"\n")?)
    }

    fn write_cells(&mut self, cells: &[Bytes], separator: u8) -> anyhow::Result<()> {
        for (index, cell) in cells.iter().enumerate() {
            if index > 0 {
                self.file.write_all(&[separator])?;
            }
            self.write_cell(&|take| take(cell), separator)?;
        }
        Ok(())
    }

    fn write_cell(&mut self, field: Field<'_>, separator: u8) -> anyhow::Result<()> {
        let is_special = |byte: &u8| is_space(*byte) || [separator, b'"', 0].contains(byte);
        let mut needs_quotes = false;
        field(&mut |bytes| {
            needs_quotes |= bytes.iter().any(is_special);
            Ok(())
        })?;
        let quote: &[u8] = if needs_quotes { b"\"" } else { b"" };
        self.file.write_all(quote)?;
        field(&mut |bytes| Ok(self.file.write_all(&replace(bytes, b"\"", b"\"\""))?))?;
        Ok(self.file.write_all(quote)?)
    }

    fn write_object(
        &mut self,
        fields: &[Bytes],
        label: &Label,
        printed: [Field<'_>; 2],
    ) -> anyhow::Result<()> {
        write!(self.file, "{{ ")?;
        for (name, value) in COLUMNS.into_iter().zip(fields) {
            write!(self.file, "\"{name}\": ")?;
            match name {
                "Host" | "Command" => self.write_string(&|take| take(value))?,
                _ => self.file.write_all(value)?,
            }
            write!(self.file, ", ")?;
        }
        write!(self.file, "\"V\": [ ")?;
        for (index, argument) in label.arguments.iter().enumerate() {
            if index > 0 {
                write!(self.file, ",")?;
            }
            self.write_string(&|take| take(argument))?;
        }
        write!(self.file, " ]")?;
        for (name, field) in ["Stdout", "Stderr"].into_iter().zip(printed) {
            write!(self.file, ", \"{name}\": ")?;
            self.write_string(field)?;
        }
        Ok(writeln!(self.file, " }}")?)
    }

    fn write_string(&mut self, field: Field<'_>) -> anyhow::Result<()> {
        self.file.write_all(b"\"")?;
        field(&mut |bytes| {
            for &byte in bytes {
                match byte {
                    b'"' | b'\\' => self.file.write_all(&[b'\\', byte])?,
                    ..b' ' => write!(self.file, "\\u{byte:04x}")?,
                    _ => self.file.write_all(&[byte])?,
                }
            }
            Ok(())
        })?;
        Ok(self.file.write_all(b"\"")?)
    }
}

/// GNU parallel counts V1 to V9, then W0 to Z9, and then AA0 and so on.
fn argument_column(number: usize) -> Bytes {
    let mut name = vec![b'0' + (number % 10) as u8];
    let mut letters = usize::from(b'V' - b'A') + 1 + number / 10;
    while let Some(index) = letters.checked_sub(1) {
        name.insert(0, b'A' + (index % 26) as u8);
        letters = index / 26;
    }
    name
}
