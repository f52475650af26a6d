//! Finds the programs in a command that would read an item as code.
//!
//! The command's own shell never does, but it cannot keep `eval`, `ssh` or another shell from doing so. This is a
//! search for the usual cases, and no proof that there is none.

use std::iter;

use crate::{
    placeholder::{Part, Word},
    shell,
};

/// Stands for a placeholder. No command has one of its own.
const MARK: char = '\0';

/// How far back a variable's value is looked for, which bounds the time for a long script.
const SEARCHED_COMMANDS: usize = 50;

/// Programs that take code after one of these options.
const CODE_OPTIONS: [(&str, &[&str]); 13] = [
    ("csh", &["-c"]),
    ("fish", &["-c"]),
    ("flock", &["-c"]),
    ("node", &["-e", "-p", "--eval"]),
    ("perl", &["-e", "-E", "-ne", "-pe", "-le", "-lne"]),
    ("php", &["-r"]),
    ("python", &["-c"]),
    ("Rscript", &["-e"]),
    ("ruby", &["-e"]),
    ("runuser", &["-c"]),
    ("sbatch", &["--wrap"]),
    ("su", &["-c"]),
    ("tcsh", &["-c"]),
];
/// The options of `ssh` that take a value.
const SSH_VALUE_OPTIONS: &str = "BbcDEeFIiJLlmOopQRSWw";

/// The first such program among these arguments, or in the script at `script_position`.
pub fn find(words: &[Word], script_position: Option<usize>) -> Option<String> {
    let mut arguments: Vec<String> = words.iter().map(with_marks).collect();
    let mut commands = Vec::new();
    if let Some(position) = script_position {
        let script = std::mem::take(&mut arguments[position]);
        commands = split_commands(&script);
        if let Some(reader) = reader_of_stdin(&script, &commands) {
            return Some(reader);
        }
    }
    commands.push(arguments);
    commands
        .iter()
        .find_map(|command| reader_of_arguments(command))
}

fn with_marks(word: &Word) -> String {
    let mut text = String::new();
    for part in word {
        match part {
            Part::Text(plain) => text += plain,
            Part::Placeholder(_) => text.push(MARK),
        }
    }
    text
}

/// A program's name without its folder and its version.
fn program_name(word: &str) -> &str {
    let name = word.rsplit('/').next().unwrap_or(word);
    name.trim_end_matches(|last: char| last.is_ascii_digit() || last == '.')
}

fn has_mark(words: &[String]) -> bool {
    words.iter().any(|word| word.contains(MARK))
}

fn reader_of_arguments(words: &[String]) -> Option<String> {
    for (position, word) in words.iter().enumerate() {
        let name = program_name(word);
        let later = &words[position + 1..];
        let reads_item = match name {
            "eval" | "watch" => position == 0 && has_mark(later),
            "trap" => position == 0 && has_mark(&later[..later.len().min(1)]),
            "awk" | "gawk" | "mawk" => later
                .iter()
                .any(|text| text.contains(MARK) && text.contains('{')),
            "ssh" => has_mark(remote_command(later)),
            _ if shell::is_shell(word) => {
                let from_shell: Vec<_> = words[position..].iter().map(String::as_str).collect();
                shell::script_position(&from_shell)
                    .is_some_and(|script| from_shell[script].contains(MARK))
            }
            _ => has_mark_in_code(name, later),
        };
        if reads_item {
            return Some(name.into());
        }
    }
    None
}

fn has_mark_in_code(program: &str, arguments: &[String]) -> bool {
    let Some((_, options)) = CODE_OPTIONS.iter().find(|(name, _)| *name == program) else {
        return false;
    };
    let is_code_with_mark =
        |pair: &[String]| options.contains(&pair[0].as_str()) && pair[1].contains(MARK);
    // After a script's name, an option is the script's own.
    let names_script = arguments
        .first()
        .is_some_and(|first| !first.starts_with('-') && first.contains('.'));
    (program == "flock" || !names_script) && arguments.windows(2).any(is_code_with_mark)
}

/// The arguments of `ssh` that follow its options and its host.
fn remote_command(mut arguments: &[String]) -> &[String] {
    while let [first, rest @ ..] = arguments {
        if !first.starts_with('-') {
            return rest;
        }
        let takes_next =
            first.len() == 2 && first.ends_with(|last| SSH_VALUE_OPTIONS.contains(last));
        arguments = rest.get(usize::from(takes_next)..).unwrap_or_default();
    }
    arguments
}

/// A shell that gets an item on its standard input, from `echo` or from a here-document.
fn reader_of_stdin(script: &str, commands: &[Vec<String>]) -> Option<String> {
    for (position, command) in commands.iter().enumerate() {
        let [program, arguments @ ..] = &command[..] else {
            continue;
        };
        let name = program_name(program);
        if !shell::is_shell(program) && name != "ssh" {
            continue;
        }
        let has_document = arguments.iter().any(|word| word.starts_with("<<"));
        let document_has_mark = script
            .split_once("<<")
            .is_some_and(|(_, rest)| rest.contains(MARK));
        let has_no_script = arguments.iter().all(|word| word.starts_with('-'));
        let follows_echo = commands[..position].last().is_some_and(|before| {
            ["echo", "printf"].contains(&program_name(&before[0])) && has_mark(before)
        });
        if (has_document && document_has_mark) || (has_no_script && follows_echo) {
            return Some(name.into());
        }
    }
    None
}

/// The simple commands of a script, each as its words without their quotes. None is empty.
fn split_commands(script: &str) -> Vec<Vec<String>> {
    let mut commands = vec![Vec::new()];
    let mut word = String::new();
    let mut quote = None;
    // For each `(` that is open, the quote that it is in.
    let mut outer_quotes = Vec::new();
    let mut characters = script.chars().chain(['\n']).peekable();
    while let Some(character) = characters.next() {
        let begins_substitution = character == '$' && characters.peek() == Some(&'(');
        match (quote, character) {
            (Some(open), _) if character == open => quote = None,
            (Some('"'), _) if begins_substitution => {
                characters.next();
                outer_quotes.push(quote.take());
                end_word(&mut commands, &mut word);
                commands.push(Vec::new());
            }
            (None | Some('"'), '$') if !begins_substitution => {
                characters.next_if_eq(&'{');
                let is_in_name = |next: &char| next.is_alphanumeric() || *next == '_';
                let name: String = iter::from_fn(|| characters.next_if(is_in_name)).collect();
                characters.next_if_eq(&'}');
                word += &stand_in(&name, &commands);
            }
            (None | Some('"'), '\\') => word.extend(characters.next()),
            (None, '\'' | '"') => quote = Some(character),
            (None, ' ' | '\t') => end_word(&mut commands, &mut word),
            (None, ';' | '&' | '|' | '\n' | '`' | '(' | ')') => {
                end_word(&mut commands, &mut word);
                commands.push(Vec::new());
                match character {
                    '(' => outer_quotes.push(None),
                    ')' => quote = outer_quotes.pop().flatten(),
                    _ => {}
                }
            }
            _ => word.push(character),
        }
    }
    commands.retain(|command| !command.is_empty());
    commands
}

/// What to put in the place of a variable: a mark if one of these commands has set it to an item, or a shell's name.
fn stand_in(variable: &str, earlier: &[Vec<String>]) -> String {
    let is_assignment = |word: &String| {
        word.split_once('=')
            .is_some_and(|(name, value)| name == variable && value.contains(MARK))
    };
    let sets_it = |command: &Vec<String>| match &command[..] {
        [first, name, values @ ..] if first == "for" => name == variable && has_mark(values),
        words => words.iter().any(is_assignment),
    };
    match variable {
        "SHELL" | "BASH" => "sh".into(),
        _ if earlier.iter().rev().take(SEARCHED_COMMANDS).any(sets_it) => MARK.into(),
        _ => format!("${variable}"),
    }
}

/// Adds the word to the last command, unless it only leads up to that command's name.
fn end_word(commands: &mut [Vec<String>], word: &mut String) {
    const KEYWORDS: [&str; 9] = [
        "!", "{", "do", "elif", "else", "if", "then", "until", "while",
    ];
    let word = std::mem::take(word);
    if let Some(command) = commands.last_mut()
        && !word.is_empty()
        && !(command.is_empty() && KEYWORDS.contains(&word.as_str()))
    {
        command.push(word);
    }
}
