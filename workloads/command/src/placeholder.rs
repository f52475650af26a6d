//! The placeholders in a command: how they are written, and what each stands for.

use std::mem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placeholder {
    Item,
    WithoutExtension,
    FileName,
    Folder,
    Stem,
    Items,
    Start,
    End,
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
    pub start: i64,
    pub end: i64,
}

impl Placeholder {
    const ALL: [Self; 8] = [
        Self::Item,
        Self::WithoutExtension,
        Self::FileName,
        Self::Folder,
        Self::Stem,
        Self::Items,
        Self::Start,
        Self::End,
    ];

    /// How it is written in a command.
    pub fn name(self) -> &'static str {
        match self {
            Self::Item => "{}",
            Self::WithoutExtension => "{.}",
            Self::FileName => "{/}",
            Self::Folder => "{//}",
            Self::Stem => "{/.}",
            Self::Items => "{items}",
            Self::Start => "{start}",
            Self::End => "{end}",
        }
    }

    /// Adds its value to an argument.
    pub fn write(self, values: &Values<'_>, out: &mut Vec<u8>) {
        let item = values.items.first().map_or(&[][..], Vec::as_slice);
        let last_slash = item.iter().rposition(|&byte| byte == b'/');
        let name_start = last_slash.map_or(0, |slash| slash + 1);
        // A dot that begins the file's name, or that is in a folder's name, starts no extension.
        let extension_start = match item.iter().rposition(|&byte| byte == b'.') {
            Some(dot) if dot > name_start => dot,
            _ => item.len(),
        };
        match self {
            Self::Item | Self::Items => out.extend(item),
            Self::WithoutExtension => out.extend(&item[..extension_start]),
            Self::FileName => out.extend(&item[name_start..]),
            Self::Stem => out.extend(&item[name_start..extension_start]),
            Self::Folder => match last_slash {
                None => out.push(b'.'),
                Some(0) => out.push(b'/'),
                Some(slash) => out.extend(&item[..slash]),
            },
            Self::Start => out.extend(values.start.to_string().bytes()),
            Self::End => out.extend(values.end.to_string().bytes()),
        }
    }

    /// The placeholder that `text` starts with, and the text after it.
    fn strip(text: &str) -> Option<(Self, &str)> {
        Self::ALL.into_iter().find_map(|placeholder| {
            let rest = text.strip_prefix(placeholder.name())?;
            Some((placeholder, rest))
        })
    }

    /// The same as [`Self::strip`], for a placeholder in doubled braces.
    fn strip_doubled(text: &str) -> Option<(Self, &str)> {
        let (placeholder, rest) = Self::strip(text.strip_prefix('{')?)?;
        Some((placeholder, rest.strip_prefix('}')?))
    }
}

/// Finds the placeholders in an argument. One in doubled braces is plain text, and so is a shell's
/// `${start}`.
pub fn parse_word(argument: &str) -> Word {
    let mut word = Word::new();
    let mut text = String::new();
    let mut rest = argument;
    while let Some(brace) = rest.find('{') {
        let (before, from_brace) = rest.split_at(brace);
        text += before;
        if let Some((placeholder, after)) = Placeholder::strip_doubled(from_brace) {
            text += placeholder.name();
            rest = after;
        } else if let Some((placeholder, after)) = Placeholder::strip(from_brace)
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
