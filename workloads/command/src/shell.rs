//! Placeholders in a shell's script. An item reaches the script as an argument, so it is never read as code.

use std::collections::VecDeque;

use crate::template::{Over, Part, Placeholder, Word};

const SHELLS: [&str; 7] = ["sh", "ash", "bash", "dash", "ksh", "mksh", "zsh"];

/// Which argument is the script of a `sh -c`, also behind a wrapper such as `nice` or `env`.
pub fn script_position(arguments: &[&str]) -> Option<usize> {
    let is_shell = |argument: &str| {
        argument
            .rsplit('/')
            .next()
            .is_some_and(|name| SHELLS.contains(&name))
    };
    (0..arguments.len())
        .filter(|&shell| is_shell(arguments[shell]))
        .find_map(|shell| {
            let (mut position, mut has_script) = (shell + 1, false);
            while let Some(option) = arguments
                .get(position)
                .filter(|option| option.starts_with(['-', '+']))
            {
                let is_short = !option.starts_with("--");
                has_script |= is_short && option.contains('c');
                position += if is_short && option.contains(['o', 'O']) {
                    2
                } else {
                    1
                };
            }
            (has_script && position < arguments.len()).then_some(position)
        })
}

/// Rewrites the script at `words[position]` to take its values from arguments, and adds those arguments.
/// A range's numbers are harmless, so they stay in the text.
pub fn pass_values(words: &mut Vec<Word>, position: usize, over: Over) -> Result<(), String> {
    if over != Over::Texts && !words[position].contains(&Part::Hole(Placeholder::Items)) {
        return Ok(());
    }
    let mut rewriter = Rewriter::default();
    for part in &words[position] {
        match part {
            Part::Text(text) => rewriter.rest.extend(text.chars().map(Ok)),
            Part::Hole(placeholder) => rewriter.rest.push_back(Err(*placeholder)),
        }
    }
    rewriter.rewrite()?;
    let Rewriter {
        script,
        passed,
        checks,
        ..
    } = rewriter;
    if passed.contains(&Placeholder::Items) && words.len() > position + 2 {
        return Err(
            "{items} cannot be in a script that has other arguments; put it after them".into(),
        );
    }
    let named = passed
        .iter()
        .filter(|&&placeholder| placeholder != Placeholder::Items);
    let prelude: String = named
        .map(|&placeholder| format!("{}=$1; shift; ", variable(placeholder)))
        .collect();
    words[position] = vec![Part::Text(prelude + &checks + &script)];
    // The first argument after a script is its `$0`.
    if words.len() == position + 1 {
        words.push(vec![Part::Text("sh".into())]);
    }
    let values = passed
        .into_iter()
        .map(|placeholder| vec![Part::Hole(placeholder)]);
    words.splice(position + 2..position + 2, values);
    Ok(())
}

fn variable(placeholder: Placeholder) -> String {
    match placeholder {
        Placeholder::Items => "@".into(),
        _ => format!("paceline_{}", placeholder as u8),
    }
}

/// What a point of a script is inside of, which decides how a variable is quoted there.
#[derive(Clone, Debug, PartialEq)]
enum Context {
    Brackets,
    Backticks,
    SingleQuotes,
    DoubleQuotes,
    Arithmetic,
    Comment,
    HereDocument { end: String, is_quoted: bool },
}

#[derive(Default)]
struct Rewriter {
    rest: VecDeque<Result<char, Placeholder>>,
    script: String,
    contexts: Vec<Context>,
    /// Here-documents that begin on the next line.
    announced: Vec<Context>,
    passed: Vec<Placeholder>,
    /// Commands to run before the script.
    checks: String,
}

impl Rewriter {
    fn rewrite(&mut self) -> Result<(), String> {
        while let Some(next) = self.rest.pop_front() {
            match next {
                Ok(character) => self.character(character),
                Err(placeholder) => self.placeholder(placeholder)?,
            }
        }
        Ok(())
    }

    fn placeholder(&mut self, placeholder: Placeholder) -> Result<(), String> {
        let (name, value) = (
            placeholder.name(),
            format!("${{{}}}", variable(placeholder)),
        );
        if !self.passed.contains(&placeholder) {
            self.passed.push(placeholder);
        }
        self.script += &match self.contexts.last() {
            None | Some(Context::Brackets | Context::Backticks | Context::Comment) => {
                format!("\"{value}\"")
            }
            Some(Context::SingleQuotes) => format!("'\"{value}\"'"),
            Some(
                Context::DoubleQuotes
                | Context::HereDocument {
                    is_quoted: false, ..
                },
            ) => value,
            Some(Context::HereDocument { end, .. }) => {
                return Err(format!(
                    "{name} cannot be filled in a quoted here-document; write <<{end}"
                ));
            }
            // Some shells run commands that they find in an arithmetic operand.
            Some(Context::Arithmetic) => {
                self.checks += &format!(
                    "for paceline_n in \"{value}\"; do case ${{paceline_n#-}} in ''|*[!0-9]*) \
                     printf '%s is not a whole number\\n' \"$paceline_n\" >&2; exit 2;; esac; done; "
                );
                value
            }
        };
        Ok(())
    }

    fn character(&mut self, character: char) {
        use Context::*;
        let starts_word =
            self.script.is_empty() || self.script.ends_with([' ', '\t', '\n', ';', '&', '|', '(']);
        self.script.push(character);
        match (self.contexts.last(), character) {
            (Some(SingleQuotes), '\'')
            | (Some(DoubleQuotes), '"')
            | (Some(Backticks), '`')
            | (Some(Brackets | Arithmetic), ')') => drop(self.contexts.pop()),
            (Some(Comment), '\n') => {
                self.contexts.pop();
                self.new_line();
            }
            (None | Some(Brackets | Backticks | HereDocument { .. }), '\n') => self.new_line(),
            (
                Some(
                    SingleQuotes
                    | Comment
                    | HereDocument {
                        is_quoted: true, ..
                    },
                ),
                _,
            ) => {}
            (_, '\\') => match self.take_if(|_| true) {
                None if !self.rest.is_empty() => self.script.push('\\'),
                _ => {}
            },
            (_, '`') => self.contexts.push(Backticks),
            (_, '$') if self.rest.front() == Some(&Ok('(')) => {
                self.take_if(|_| true);
                match self.take_if(|next| next == '(') {
                    Some(_) => self.contexts.extend([Arithmetic, Arithmetic]),
                    None => self.contexts.push(Brackets),
                }
            }
            (Some(Arithmetic), '(') => self.contexts.push(Arithmetic),
            (Some(DoubleQuotes | Arithmetic | HereDocument { .. }), _) => {}
            (_, '\'') => self.contexts.push(SingleQuotes),
            (_, '"') => self.contexts.push(DoubleQuotes),
            (_, '(') => self.contexts.push(Brackets),
            (_, '#') if starts_word => self.contexts.push(Comment),
            (_, '<') => self.redirection(),
            _ => {}
        }
    }

    /// Notes a here-document, if the `<` that was just read begins one.
    fn redirection(&mut self) {
        if self.take_if(|next| next == '<').is_none() || self.take_if(|next| next == '<').is_some()
        {
            return;
        }
        while self.take_if(|next| "- \t".contains(next)).is_some() {}
        let word: String =
            std::iter::from_fn(|| self.take_if(|next| !" \t\n;&|<>()".contains(next))).collect();
        let end = word.replace(['\'', '"', '\\'], "");
        self.announced.push(Context::HereDocument {
            is_quoted: end != word,
            end,
        });
    }

    fn new_line(&mut self) {
        self.contexts.extend(self.announced.drain(..).rev());
        let Some(Context::HereDocument { end, .. }) = self.contexts.last() else {
            return;
        };
        let line = self
            .rest
            .iter()
            .take_while(|next| **next != Ok('\n'))
            .skip_while(|next| **next == Ok('\t'));
        if line.copied().eq(end.chars().map(Ok)) {
            self.contexts.pop();
        }
    }

    /// Copies the next character to the script, if it is one and it passes the test.
    fn take_if(&mut self, test: impl Fn(char) -> bool) -> Option<char> {
        let character = self.rest.front()?.ok().filter(|&next| test(next))?;
        self.rest.pop_front();
        self.script.push(character);
        Some(character)
    }
}
