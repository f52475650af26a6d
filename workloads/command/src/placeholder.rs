//! The placeholders in a command: how they are written, and what each stands for.

use std::mem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placeholder {
    Item(PathPart),
    /// One of the item's named values, by its position among the job's names.
    Named(usize, PathPart),
    Items,
    Start,
    End,
}

/// How much of a value is used, if it is taken for a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathPart {
    Whole,
    WithoutExtension,
    FileName,
    Folder,
    Stem,
}

/// A part of an argument.
#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    Text(String),
    Placeholder(Placeholder),
}

/// One argument, before it is filled in.
pub type Word = Vec<Part>;

/// The part that stands for all the items of an execution.
pub const ITEMS: Part = Part::Placeholder(Placeholder::Items);

/// What fills the placeholders of one execution. A command that runs for each item gets one item.
#[derive(Default)]
pub struct Values<'a> {
    pub items: &'a [Vec<u8>],
    /// The first item's named values.
    pub named: &'a [&'a [u8]],
    pub start: i64,
    pub end: i64,
}

impl PathPart {
    /// Longer suffixes come before those that they end with.
    const ALL: [Self; 5] = [
        Self::Whole,
        Self::Stem,
        Self::Folder,
        Self::WithoutExtension,
        Self::FileName,
    ];

    /// How it is written after a name, inside the braces.
    fn suffix(self) -> &'static str {
        match self {
            Self::Whole => "",
            Self::WithoutExtension => ".",
            Self::FileName => "/",
            Self::Folder => "//",
            Self::Stem => "/.",
        }
    }

    /// Each way to read what is between braces as a name and a part.
    pub fn readings(inside: &str) -> impl Iterator<Item = (&str, Self)> {
        let read = move |part: Self| Some((inside.strip_suffix(part.suffix())?, part));
        Self::ALL.into_iter().filter_map(read)
    }

    fn of(self, path: &[u8]) -> &[u8] {
        let last_slash = path.iter().rposition(|&byte| byte == b'/');
        let name_start = last_slash.map_or(0, |slash| slash + 1);
        // A dot that begins the file's name, or that is in a folder's name, starts no extension.
        let extension_start = match path.iter().rposition(|&byte| byte == b'.') {
            Some(dot) if dot > name_start => dot,
            _ => path.len(),
        };
        match self {
            Self::Whole => path,
            Self::WithoutExtension => &path[..extension_start],
            Self::FileName => &path[name_start..],
            Self::Stem => &path[name_start..extension_start],
            Self::Folder => match last_slash {
                None => b".",
                Some(0) => b"/",
                Some(slash) => &path[..slash],
            },
        }
    }
}

impl Placeholder {
    /// How it is written in the command of a job with these names.
    pub fn written(self, names: &[String]) -> String {
        match self {
            Self::Item(part) => format!("{{{}}}", part.suffix()),
            Self::Named(position, part) => format!("{{{}{}}}", names[position], part.suffix()),
            Self::Items => "{items}".into(),
            Self::Start => "{start}".into(),
            Self::End => "{end}".into(),
        }
    }

    /// Adds its value to an argument.
    pub fn write(self, values: &Values<'_>, out: &mut Vec<u8>) {
        let item = values.items.first().map_or(&[][..], Vec::as_slice);
        match self {
            Self::Item(part) => out.extend(part.of(item)),
            Self::Named(position, part) => {
                let value = values.named.get(position).copied().unwrap_or_default();
                out.extend(part.of(value));
            }
            Self::Items => out.extend(item),
            Self::Start => out.extend(values.start.to_string().bytes()),
            Self::End => out.extend(values.end.to_string().bytes()),
        }
    }

    /// The placeholder that has this between its braces. A job's own names come before the usual ones.
    pub fn read(inside: &str, names: &[String]) -> Option<Self> {
        for (name, part) in PathPart::readings(inside) {
            if let Some(position) = names.iter().position(|known| known == name) {
                return Some(Self::Named(position, part));
            }
            if name.is_empty() {
                return Some(Self::Item(part));
            }
        }
        match inside {
            "items" => Some(Self::Items),
            "start" => Some(Self::Start),
            "end" => Some(Self::End),
            _ => None,
        }
    }
}

/// What is inside the braces that `text` starts with, and the text after them.
fn strip_braces(text: &str) -> Option<(&str, &str)> {
    let rest = text.strip_prefix('{')?;
    let (inside, after) = rest.split_at(rest.find(['{', '}'])?);
    Some((inside, after.strip_prefix('}')?))
}

/// The same as [`strip_braces`], for doubled braces.
fn strip_doubled_braces(text: &str) -> Option<(&str, &str)> {
    let (inside, after) = strip_braces(text.strip_prefix('{')?)?;
    Some((inside, after.strip_prefix('}')?))
}

/// Whether this is what `awk` programs have between braces, and so probably no name.
pub fn is_awk_statement(inside: &str) -> bool {
    let first_word = inside.split_whitespace().next().unwrap_or_default();
    ["exit", "next", "print", "printf"].contains(&first_word)
}

/// What is inside each pair of braces that could be a placeholder. Doubled braces cannot, and nor can a shell's `${x}`.
pub fn braced_texts(argument: &str) -> Vec<&str> {
    let mut found = Vec::new();
    let mut rest = argument;
    while let Some(brace) = rest.find('{') {
        let (before, from_brace) = rest.split_at(brace);
        rest = &from_brace[1..];
        if let Some((_, after)) = strip_doubled_braces(from_brace) {
            rest = after;
        } else if let Some((inside, _)) = strip_braces(from_brace)
            && !before.ends_with('$')
        {
            found.push(inside);
        }
    }
    found
}

/// Finds the placeholders in an argument of a job with these names. One in doubled braces is plain text, and so is a
/// shell's `${start}`.
pub fn parse_word(argument: &str, names: &[String]) -> Word {
    let mut word = Word::new();
    let mut text = String::new();
    let mut rest = argument;
    while let Some(brace) = rest.find('{') {
        let (before, from_brace) = rest.split_at(brace);
        text += before;
        if let Some((inside, after)) = strip_doubled_braces(from_brace)
            && Placeholder::read(inside, names).is_some()
        {
            text += &format!("{{{inside}}}");
            rest = after;
        } else if let Some((inside, after)) = strip_braces(from_brace)
            && let Some(placeholder) = Placeholder::read(inside, names)
            && !text.ends_with('$')
        {
            word.push(Part::Text(mem::take(&mut text)));
            word.push(Part::Placeholder(placeholder));
            rest = after;
        } else {
            text.push('{');
            rest = &from_brace[1..];
        }
    }
    word.push(Part::Text(text + rest));
    word.retain(|part| *part != Part::Text(String::new()));
    word
}
