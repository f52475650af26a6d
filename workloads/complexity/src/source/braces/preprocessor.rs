//! Makes one text of all the branches of C's `#if`s.
//!
//! Every branch is scored, since each is compiled somewhere. But two branches may each open the
//! brace that one `}` after them closes. So only the first branch with unpaired brackets keeps them.

use super::token::{Fault, Kind, Token};

/// Levels of `#if` inside one another. C promises only 63.
const MAX_DEPTH: usize = 200;

/// An `#if` whose `#endif` has not come yet.
struct Conditional {
    /// The index of the token that starts the current branch.
    branch_start: usize,
    /// Whether an earlier branch has kept unpaired brackets.
    has_kept_brackets: bool,
}

/// Takes the preprocessor's tokens out, and with them the brackets that would be there twice.
pub fn merge_branches(tokens: &mut Vec<Token>) -> Result<(), Fault> {
    let mut open: Vec<Conditional> = Vec::new();
    for index in 0..tokens.len() {
        match tokens[index].kind {
            Kind::If | Kind::IfNever if open.len() == MAX_DEPTH => {
                return Err(Fault::TooDeep(tokens[index].start));
            }
            Kind::If | Kind::IfNever => open.push(Conditional {
                branch_start: index,
                has_kept_brackets: false,
            }),
            Kind::Else => {
                if let Some(conditional) = open.last_mut() {
                    conditional.end_branch(tokens, index);
                }
            }
            Kind::EndIf => {
                if let Some(mut conditional) = open.pop() {
                    conditional.end_branch(tokens, index);
                }
            }
            _ => {}
        }
    }
    remove_directives(tokens);
    Ok(())
}

impl Conditional {
    /// Ends the current branch at the token with the index `end`.
    fn end_branch(&mut self, tokens: &mut [Token], end: usize) {
        let branch = &mut tokens[self.branch_start..end];
        self.branch_start = end;
        let is_never_compiled = branch[0].kind == Kind::IfNever;
        if is_never_compiled {
            for token in branch.iter_mut().filter(|it| it.kind == Kind::Invalid) {
                token.kind = Kind::Removed;
            }
        }
        let unpaired = unpaired_brackets(branch);
        if is_never_compiled || self.has_kept_brackets {
            for index in unpaired {
                branch[index].kind = Kind::Removed;
            }
        } else {
            self.has_kept_brackets = !unpaired.is_empty();
        }
    }
}

/// The indexes of the brackets whose partners are not among these tokens.
fn unpaired_brackets(tokens: &[Token]) -> Vec<usize> {
    let mut opening = Vec::new();
    let mut closing = Vec::new();
    for (index, token) in tokens.iter().enumerate() {
        match token.kind {
            Kind::Open => opening.push(index),
            Kind::Close if opening.pop().is_none() => closing.push(index),
            _ => {}
        }
    }
    [closing, opening].concat()
}

/// The decisions of the tokens that go are passed on to the next token that stays.
fn remove_directives(tokens: &mut Vec<Token>) {
    let mut decisions = 0_u16;
    tokens.retain_mut(|token| {
        decisions = decisions.saturating_add(token.decisions_before);
        let goes = matches!(
            token.kind,
            Kind::If | Kind::IfNever | Kind::Else | Kind::EndIf | Kind::Removed
        );
        if !goes {
            token.decisions_before = decisions;
            decisions = 0;
        }
        !goes
    });
}
