//! Replaces the placeholders in a shell's script with variables, each quoted to suit where it stands.
//!
//! This follows only as much of the shell's syntax as decides the quoting.

use std::collections::VecDeque;

use crate::placeholder::{Part, Placeholder, Word};

/// A script that has variables where it had placeholders.
#[derive(Default)]
pub struct Rewritten {
    pub script: String,
    /// The placeholders that it had, each once.
    pub placeholders: Vec<Placeholder>,
    /// Commands to run before the script, which refuse a value that is not safe where it stands.
    pub checks: String,
}

/// Fails, with the cause, if a placeholder stands where no variable can.
pub fn rewrite(script: &Word) -> Result<Rewritten, String> {
    let mut rewriter = Rewriter::default();
    for part in script {
        match part {
            Part::Text(text) => rewriter.input.extend(text.chars().map(Token::Character)),
            Part::Placeholder(placeholder) => {
                rewriter.input.push_back(Token::Placeholder(*placeholder));
            }
        }
    }
    while let Some(token) = rewriter.input.pop_front() {
        match token {
            Token::Character(character) => rewriter.on_character(character),
            Token::Placeholder(placeholder) => rewriter.on_placeholder(placeholder)?,
        }
    }
    Ok(rewriter.output)
}

/// The shell variable that holds a placeholder's value.
pub fn variable_name(placeholder: Placeholder) -> String {
    match placeholder {
        Placeholder::Items => "@".into(),
        Placeholder::Item(part) => format!("paceline_{}", part as u8),
        Placeholder::Named(position, part) => format!("paceline_{}_{position}", part as u8),
        Placeholder::Start => "paceline_start".into(),
        Placeholder::End => "paceline_end".into(),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Token {
    Character(char),
    Placeholder(Placeholder),
}

/// What a point of a script is inside of, which decides how a variable is quoted there.
enum Context {
    /// `( … )` or `$( … )`.
    Parentheses,
    /// From `case` to `esac`, where a `)` ends a pattern and nothing else.
    Case,
    Backticks,
    SingleQuotes,
    DoubleQuotes,
    /// One level of parentheses in `$(( … ))`.
    Arithmetic,
    Comment,
    /// The lines after `<<END`, up to the line `END`.
    HereDocument {
        end: String,
    },
    /// The same after `<<'END'`, where the shell expands nothing.
    QuotedHereDocument {
        end: String,
    },
}

#[derive(Default)]
struct Rewriter {
    /// What is still to be read.
    input: VecDeque<Token>,
    output: Rewritten,
    /// What the current point is inside of, the innermost last.
    contexts: Vec<Context>,
    /// Here-documents that begin on the next line.
    pending_documents: Vec<Context>,
}

impl Rewriter {
    fn on_placeholder(&mut self, placeholder: Placeholder) -> Result<(), String> {
        use Context::*;
        if !self.output.placeholders.contains(&placeholder) {
            self.output.placeholders.push(placeholder);
        }
        let variable = format!("${{{}}}", variable_name(placeholder));
        let quoted = match self.contexts.last() {
            None | Some(Parentheses | Case | Backticks | Comment) => format!("\"{variable}\""),
            Some(SingleQuotes) => format!("'\"{variable}\"'"),
            Some(DoubleQuotes | HereDocument { .. }) => variable,
            Some(QuotedHereDocument { end }) => {
                return Err(format!(
                    "has a placeholder that cannot be filled in a quoted here-document; write <<{end}"
                ));
            }
            // Some shells run commands that they find in an arithmetic operand.
            Some(Arithmetic) => {
                self.output.checks += &whole_number_check(&variable);
                variable
            }
        };
        self.output.script += &quoted;
        Ok(())
    }

    /// Copies a character to the script, and enters or leaves the context that it marks.
    fn on_character(&mut self, character: char) {
        use Context::*;
        let script = &mut self.output.script;
        let starts_word =
            script.is_empty() || script.ends_with([' ', '\t', '\n', ';', '&', '|', '(']);
        script.push(character);
        let next = self.input.front().copied();
        match (self.contexts.last(), character) {
            // These end a context or a line.
            (Some(SingleQuotes), '\'')
            | (Some(DoubleQuotes), '"')
            | (Some(Backticks), '`')
            | (Some(Parentheses | Arithmetic), ')') => {
                self.contexts.pop();
            }
            (Some(Comment), '\n') => {
                self.contexts.pop();
                self.on_new_line();
            }
            (None | Some(Parentheses | Case | Backticks), '\n')
            | (Some(HereDocument { .. } | QuotedHereDocument { .. }), '\n') => self.on_new_line(),

            // Nothing else is special where the shell expands nothing.
            (Some(SingleQuotes | Comment | QuotedHereDocument { .. }), _) => {}

            // These are special wherever the shell expands, even in double quotes.
            (_, '\\') => self.on_backslash(),
            (_, '`') => self.contexts.push(Backticks),
            (_, '$') if next == Some(Token::Character('(')) => self.on_substitution(),
            (Some(Arithmetic), '(') => self.contexts.push(Arithmetic),
            (Some(DoubleQuotes | Arithmetic | HereDocument { .. }), _) => {}

            // These are special only in plain code.
            (_, '\'') => self.contexts.push(SingleQuotes),
            (_, '"') => self.contexts.push(DoubleQuotes),
            (_, '(') => self.contexts.push(Parentheses),
            (_, '#') if starts_word => self.contexts.push(Comment),
            (_, '<') => self.on_redirection(),
            (_, 'c') if self.has_begun_keyword("case") => self.contexts.push(Case),
            (Some(Case), 'e') if self.has_begun_keyword("esac") => {
                self.contexts.pop();
            }
            _ => {}
        }
    }

    /// Whether the character that was just read begins this keyword, where a command may begin.
    fn has_begun_keyword(&self, keyword: &str) -> bool {
        let mut ahead = self.input.iter().copied();
        let is_spelt_so = keyword
            .chars()
            .skip(1)
            .all(|next| ahead.next() == Some(Token::Character(next)));
        let ends_there = match ahead.next() {
            Some(Token::Character(next)) => " \t\n;&|)`<>".contains(next),
            Some(Token::Placeholder(_)) => false,
            None => true,
        };
        let script = &self.output.script;
        is_spelt_so && ends_there && expects_command(&script[..script.len() - 1])
    }

    fn on_backslash(&mut self) {
        if let Some(Token::Placeholder(_)) = self.input.front() {
            // A lone backslash would escape the quote or the `$` that takes the placeholder's place.
            self.output.script.push('\\');
        } else {
            self.copy_next_if(|_| true);
        }
    }

    /// Enters the `$(` or `$((` whose `$` was just read.
    fn on_substitution(&mut self) {
        self.copy_next('(');
        if self.copy_next('(') {
            self.contexts.push(Context::Arithmetic);
            self.contexts.push(Context::Arithmetic);
        } else {
            self.contexts.push(Context::Parentheses);
        }
    }

    /// Notes a here-document, if the `<` that was just read begins one.
    fn on_redirection(&mut self) {
        // Neither `<` nor `<<<` begins one.
        if !self.copy_next('<') || self.copy_next('<') {
            return;
        }
        self.copy_while(|next| "- \t".contains(next));
        let word = self.copy_while(|next| !" \t\n;&|<>()".contains(next));
        let end = word.replace(['\'', '"', '\\'], "");
        let document = if end == word {
            Context::HereDocument { end }
        } else {
            Context::QuotedHereDocument { end }
        };
        self.pending_documents.push(document);
    }

    /// Enters the here-documents that begin on this line, and leaves one that ends on it.
    fn on_new_line(&mut self) {
        self.contexts.extend(self.pending_documents.drain(..).rev());
        let Some(Context::HereDocument { end } | Context::QuotedHereDocument { end }) =
            self.contexts.last()
        else {
            return;
        };
        let line = self
            .input
            .iter()
            .copied()
            .take_while(|&token| token != Token::Character('\n'))
            .skip_while(|&token| token == Token::Character('\t'));
        if line.eq(end.chars().map(Token::Character)) {
            self.contexts.pop();
        }
    }

    /// Copies the next character to the script if it is `wanted`, and says whether it was.
    fn copy_next(&mut self, wanted: char) -> bool {
        self.copy_next_if(|next| next == wanted).is_some()
    }

    /// Copies characters to the script for as long as they pass the test, and gives them.
    fn copy_while(&mut self, test: impl Fn(char) -> bool) -> String {
        let mut copied = String::new();
        while let Some(character) = self.copy_next_if(&test) {
            copied.push(character);
        }
        copied
    }

    /// Copies the next token to the script, if it is a character that passes the test.
    fn copy_next_if(&mut self, test: impl Fn(char) -> bool) -> Option<char> {
        match self.input.front().copied() {
            Some(Token::Character(character)) if test(character) => {
                self.input.pop_front();
                self.output.script.push(character);
                Some(character)
            }
            _ => None,
        }
    }
}

/// Whether the word that follows this much of a script is a command's name or a keyword.
fn expects_command(script: &str) -> bool {
    const SEPARATORS: [char; 7] = [';', '&', '|', '(', ')', '`', '\n'];
    const KEYWORDS: [&str; 10] = [
        "!", "{", "}", "do", "elif", "else", "if", "then", "until", "while",
    ];
    let command = script.rsplit(SEPARATORS).next().unwrap_or_default();
    let begins_word = command.is_empty() || command.ends_with([' ', '\t']);
    let words: Vec<_> = command.split_whitespace().collect();
    // A `case` with no patterns ends right after its `in`, and one case may end right after another.
    let ends_case = matches!(words[..], [.., "case", _, "in"] | ["esac"]);
    begins_word && (ends_case || words.iter().all(|word| KEYWORDS.contains(word)))
}

/// Shell code that exits unless every value of `variable` is a whole number.
fn whole_number_check(variable: &str) -> String {
    format!(
        "for paceline_n in \"{variable}\"; do case ${{paceline_n#-}} in ''|*[!0-9]*) \
         printf '%s is not a whole number\\n' \"$paceline_n\" >&2; exit 2;; esac; done; "
    )
}
