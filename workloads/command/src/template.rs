//! A command with placeholders, and the arguments that it becomes.

use std::{ffi::OsString, os::unix::ffi::OsStringExt};

use paceline_usercode::environment::MAX_ARGUMENT_BYTES;

use crate::{
    fields::CommandLine,
    placeholder::{ITEMS, Part, PathPart, Placeholder, Values, Word, parse_word},
    shell,
};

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

impl Form {
    /// The form of a command that has this placeholder.
    fn of(placeholder: Placeholder) -> Self {
        match placeholder {
            Placeholder::Items => Self::Listed,
            Placeholder::Start | Placeholder::End => Self::Bounded,
            _ => Self::EachItem,
        }
    }
}

/// A command that has been checked, and whose placeholders have been found.
#[derive(Debug)]
pub struct Template {
    pub form: Form,
    words: Vec<Word>,
}

impl Template {
    /// Fails on a command that cannot run over such items. The cause follows the words "the command".
    pub fn new(command: &CommandLine, over: Over, names: &[String]) -> Result<Self, String> {
        check_text(command)?;
        let arguments = command.arguments();
        let mut words: Vec<Word> = arguments
            .iter()
            .map(|text| parse_word(text, names))
            .collect();
        let form = find_form(&words, over, names)?;

        // A single number is harmless in the text of a script, so it can stay there.
        if let Some(script) = shell::script_position(&arguments)
            && (over == Over::Texts
                || words[script].contains(&ITEMS)
                || extends_a_variable(&words[script]))
        {
            shell::pass_values(&mut words, script)?;
        }
        if words
            .iter()
            .any(|word| word.contains(&ITEMS) && !is_item_list(word))
        {
            let cause = "{items} stands for many arguments, so it must be an argument of its own";
            return Err(cause.into());
        }
        Ok(Self { form, words })
    }

    /// The template of a `parallel` job, whose items are lines for this shell.
    pub fn of_lines(shell: &str) -> Self {
        let text = |text: &str| vec![Part::Text(text.into())];
        let line = vec![Part::Placeholder(Placeholder::Item(PathPart::Whole))];
        Self {
            form: Form::EachItem,
            words: vec![text(shell), text("-c"), line],
        }
    }

    /// The program and its arguments, with the placeholders filled in.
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
                    Part::Placeholder(placeholder) => placeholder.write(values, &mut argument),
                }
            }
            arguments.push(OsString::from_vec(argument));
        }
        arguments
    }

    /// How many times `{items}` stands among the arguments.
    pub fn item_lists(&self) -> usize {
        self.words.iter().filter(|word| is_item_list(word)).count()
    }
}

fn is_item_list(word: &Word) -> bool {
    word[..] == [ITEMS]
}

/// Whether a placeholder comes right after a variable, as in `$PREFIX{}`, whose name a number would become part of.
fn extends_a_variable(script: &Word) -> bool {
    let is_in_name = |character: char| character.is_ascii_alphanumeric() || character == '_';
    script.windows(2).any(|pair| match pair {
        [Part::Text(text), Part::Placeholder(_)] => {
            text.trim_end_matches(is_in_name).ends_with('$')
        }
        _ => false,
    })
}

/// Refuses a command that no process could be given.
fn check_text(command: &CommandLine) -> Result<(), String> {
    let texts = command.texts();
    if texts.first().is_none_or(|first| first.trim().is_empty()) {
        return Err("is empty; name a program to run".into());
    }
    if texts.iter().any(|text| text.contains('\0')) {
        return Err("has a NUL in it, which no argument can hold".into());
    }
    let bytes: usize = texts.iter().map(|text| text.len() + 1).sum();
    if bytes > MAX_ARGUMENT_BYTES {
        return Err(format!(
            "is longer than {MAX_ARGUMENT_BYTES} bytes; send a script in `files`"
        ));
    }
    Ok(())
}

/// The form that a command's placeholders agree on, if it suits the job's items.
fn find_form(words: &[Word], over: Over, names: &[String]) -> Result<Form, String> {
    let mut placeholders = words.iter().flatten().filter_map(|part| match part {
        Part::Placeholder(placeholder) => Some(*placeholder),
        Part::Text(_) => None,
    });
    let Some(first) = placeholders.next() else {
        return form_without_placeholders(over, names);
    };
    let form = Form::of(first);
    let name = first.written(names);
    if let Some(other) = placeholders.find(|&other| Form::of(other) != form) {
        return Err(format!(
            "{name} and {} cannot be used together, since each sets how often the command runs; \
             drop one, or {}",
            other.written(names),
            how_to_escape(&other.written(names))
        ));
    }
    if form == Form::Bounded && over != Over::Numbers {
        let escape = how_to_escape(&name);
        return Err(format!("{name} needs a `range`; give one, or {escape}"));
    }
    if over == Over::Nothing {
        let escape = how_to_escape(&name);
        return Err(format!(
            "{name} needs items; give a `range` or `items`, or {escape}"
        ));
    }
    Ok(form)
}

fn form_without_placeholders(over: Over, names: &[String]) -> Result<Form, String> {
    if let Some(name) = names.first() {
        return Err(format!(
            "has no placeholder for the items; put a name such as {{{name}}} where its value goes"
        ));
    }
    let cause =
        "has no placeholder for the items; put {} where an item goes, {items} for many at once";
    match over {
        Over::Nothing => Ok(Form::Once),
        Over::Texts => Err(cause.into()),
        Over::Numbers => Err(format!(
            "{cause}, or {{start}} and {{end}} for a chunk's bounds"
        )),
    }
}

fn how_to_escape(name: &str) -> String {
    format!("write {{{name}}} for the plain text {name}")
}
