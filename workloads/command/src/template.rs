//! A command with placeholders, and the arguments that it becomes.

use std::{ffi::OsString, mem, os::unix::ffi::OsStringExt};

use paceline_usercode::environment::MAX_ARGUMENT_BYTES;

use crate::{fields::CommandLine, shell};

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

/// What the items of a job are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Over {
    Nothing,
    Numbers,
    Texts,
}

/// How often a command runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Once,
    EachItem,
    /// Once for each chunk, with `{items}`.
    Listed,
    /// Once for each chunk, with `{start}` and `{end}`.
    Bounded,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    Text(String),
    Hole(Placeholder),
}

/// One argument.
pub type Word = Vec<Part>;

#[derive(Debug)]
pub struct Template {
    pub form: Form,
    words: Vec<Word>,
}

/// What fills the placeholders of one run. A command for each item gets one item.
#[derive(Default)]
pub struct Values<'a> {
    pub items: &'a [Vec<u8>],
    pub start: i64,
    pub end: i64,
}

impl Placeholder {
    const ALL: [Self; 8] = {
        use Placeholder::*;
        [
            Item,
            WithoutExtension,
            FileName,
            Folder,
            Stem,
            Items,
            Start,
            End,
        ]
    };

    pub fn name(self) -> &'static str {
        [
            "{}", "{.}", "{/}", "{//}", "{/.}", "{items}", "{start}", "{end}",
        ][self as usize]
    }

    fn form(self) -> Form {
        match self {
            Self::Items => Form::Listed,
            Self::Start | Self::End => Form::Bounded,
            _ => Form::EachItem,
        }
    }

    fn write(self, values: &Values<'_>, out: &mut Vec<u8>) {
        let item = values.items.first().map_or(&[][..], Vec::as_slice);
        let name = item
            .iter()
            .rposition(|&byte| byte == b'/')
            .map_or(0, |slash| slash + 1);
        let dot = item
            .iter()
            .rposition(|&byte| byte == b'.')
            .filter(|&dot| dot > name)
            .unwrap_or(item.len());
        match self {
            Self::Item | Self::Items => out.extend(item),
            Self::WithoutExtension => out.extend(&item[..dot]),
            Self::FileName => out.extend(&item[name..]),
            Self::Stem => out.extend(&item[name..dot]),
            Self::Folder if name == 0 => out.push(b'.'),
            Self::Folder => out.extend(&item[..(name - 1).max(1)]),
            Self::Start => out.extend(values.start.to_string().bytes()),
            Self::End => out.extend(values.end.to_string().bytes()),
        }
    }
}

impl Template {
    /// Fails, with the cause, on a command that cannot run over such items.
    pub fn new(command: &CommandLine, over: Over) -> Result<Self, String> {
        let (arguments, given) = match command {
            CommandLine::Arguments(arguments) => (
                arguments.iter().map(String::as_str).collect(),
                &arguments[..],
            ),
            CommandLine::Script(script) => (vec!["sh", "-c", script], std::slice::from_ref(script)),
        };
        if given
            .first()
            .is_none_or(|program| program.trim().is_empty())
        {
            return Err("is empty; name a program to run".into());
        } else if given.iter().any(|argument| argument.contains('\0')) {
            return Err("has a NUL in it, which no argument can hold".into());
        } else if given
            .iter()
            .map(|argument| argument.len() + 1)
            .sum::<usize>()
            > MAX_ARGUMENT_BYTES
        {
            return Err(format!(
                "is longer than {MAX_ARGUMENT_BYTES} bytes; send a script in `files`"
            ));
        }
        let mut words: Vec<Word> = arguments.iter().map(|argument| split(argument)).collect();
        let form = form(&words, over)?;
        if let Some(script) = shell::script_position(&arguments) {
            shell::pass_values(&mut words, script, over)?;
        }
        if words
            .iter()
            .any(|word| word.len() > 1 && word.contains(&Part::Hole(Placeholder::Items)))
        {
            return Err(
                "{items} stands for many arguments, so it must be an argument of its own".into(),
            );
        }
        Ok(Self { form, words })
    }

    pub fn arguments(&self, values: &Values<'_>) -> Vec<OsString> {
        let mut arguments = Vec::new();
        for word in &self.words {
            if is_item_list(word) {
                arguments.extend(values.items.iter().cloned().map(OsString::from_vec));
                continue;
            }
            let mut argument = Vec::new();
            for part in word {
                match part {
                    Part::Text(text) => argument.extend(text.bytes()),
                    Part::Hole(placeholder) => placeholder.write(values, &mut argument),
                }
            }
            arguments.push(OsString::from_vec(argument));
        }
        arguments
    }

    /// How many times a chunk's items stand among the arguments.
    pub fn item_lists(&self) -> usize {
        self.words.iter().filter(|word| is_item_list(word)).count()
    }
}

fn is_item_list(word: &Word) -> bool {
    word[..] == [Part::Hole(Placeholder::Items)]
}

/// A placeholder in doubled braces is plain text, and so is a shell's `${start}`.
fn split(mut rest: &str) -> Word {
    let placeholder_at = |text: &str| {
        Placeholder::ALL
            .into_iter()
            .find(|found| text.starts_with(found.name()))
    };
    let (mut word, mut text) = (Word::new(), String::new());
    while let Some((before, after)) = rest.find('{').map(|brace| rest.split_at(brace)) {
        text += before;
        let doubled = placeholder_at(&after[1..])
            .filter(|inner| after[1 + inner.name().len()..].starts_with('}'));
        if let Some(placeholder) = doubled {
            text += placeholder.name();
            rest = &after[placeholder.name().len() + 2..];
        } else if let Some(placeholder) = placeholder_at(after).filter(|_| !text.ends_with('$')) {
            word.extend([Part::Text(mem::take(&mut text)), Part::Hole(placeholder)]);
            rest = &after[placeholder.name().len()..];
        } else {
            text.push('{');
            rest = &after[1..];
        }
    }
    word.push(Part::Text(text + rest));
    word.retain(|part| *part != Part::Text(String::new()));
    word
}

fn form(words: &[Word], over: Over) -> Result<Form, String> {
    let mut placeholders = words.iter().flatten().filter_map(|part| match part {
        Part::Hole(placeholder) => Some(*placeholder),
        Part::Text(_) => None,
    });
    let Some(first) = placeholders.next() else {
        let bounds = if over == Over::Numbers {
            ", or {start} and {end} for a chunk's bounds"
        } else {
            ""
        };
        return match over {
            Over::Nothing => Ok(Form::Once),
            _ => Err(format!(
                "has no placeholder for the items; put {{}} where an item goes, {{items}} for many at once{bounds}"
            )),
        };
    };
    let name = first.name();
    let as_text = |name| format!("write {{{name}}} for the plain text {name}");
    match (
        placeholders.find(|other| other.form() != first.form()),
        first.form(),
        over,
    ) {
        (Some(other), ..) => Err(format!(
            "{name} and {} cannot be used together, since each sets how often the command runs; \
             drop one, or {}",
            other.name(),
            as_text(other.name())
        )),
        (_, Form::Bounded, Over::Nothing | Over::Texts) => Err(format!(
            "{name} needs a `range`; give one, or {}",
            as_text(name)
        )),
        (_, _, Over::Nothing) => Err(format!(
            "{name} needs items; give a `range` or `items`, or {}",
            as_text(name)
        )),
        (_, form, _) => Ok(form),
    }
}
