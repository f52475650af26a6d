//! Makes one text of all the branches of C's `#if`s.
//!
//! Every branch is scored, since each is compiled somewhere. But two branches may each open the
//! brace that one `}` after them closes. So only the first branch with unpaired brackets keeps them.

use rustc_hash::FxHashMap;

use super::{
    condition::Condition,
    token::{Fault, Kind, Token},
};

/// Levels of `#if` inside one another. C promises only 63.
const MAX_DEPTH: usize = 200;

/// An `#if` whose `#endif` has not come yet.
struct Conditional {
    /// The index of the token that starts the current branch.
    branch_start: usize,
    /// The condition of the current branch. It is `None` unless conditions are compared.
    condition: Option<Condition>,
    /// Whether an earlier branch has kept unpaired brackets.
    has_kept_brackets: bool,
}

/// The conditions of the branches that have kept unpaired brackets: each test, and whether it is true there.
type Assumptions = FxHashMap<Vec<u8>, bool>;

/// Takes the preprocessor's tokens out, and with them the brackets that would be there twice.
///
/// With `compares_conditions`, an `#ifndef A` also loses its unpaired brackets if an `#ifdef A` has kept its own.
pub fn merge_branches(
    text: &[u8],
    tokens: &mut Vec<Token>,
    compares_conditions: bool,
) -> Result<(), Fault> {
    let mut open: Vec<Conditional> = Vec::new();
    let mut assumptions = Assumptions::default();
    for index in 0..tokens.len() {
        let Token {
            kind, start, end, ..
        } = tokens[index];
        let line = || &text[start as usize..end as usize];
        match kind {
            Kind::If | Kind::IfNever if open.len() == MAX_DEPTH => {
                return Err(Fault::TooDeep(start));
            }
            Kind::If | Kind::IfNever => open.push(Conditional {
                branch_start: index,
                condition: compares_conditions.then(|| Condition::of(line())).flatten(),
                has_kept_brackets: false,
            }),
            Kind::Else => {
                if let Some(conditional) = open.last_mut() {
                    conditional.end_branch(text, tokens, index, &mut assumptions);
                    if let Some(previous) = conditional.condition.take() {
                        // An `#elif` has a condition of its own, and an `#else` the opposite of the last.
                        let own = Condition::of(line());
                        conditional.condition = Some(own.unwrap_or(previous.negated()));
                    }
                }
            }
            Kind::EndIf => {
                if let Some(mut conditional) = open.pop() {
                    conditional.end_branch(text, tokens, index, &mut assumptions);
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
    fn end_branch(
        &mut self,
        text: &[u8],
        tokens: &mut [Token],
        end: usize,
        assumptions: &mut Assumptions,
    ) {
        let branch = &mut tokens[self.branch_start..end];
        self.branch_start = end;
        let is_never_compiled = branch[0].kind == Kind::IfNever;
        let is_ruled_out = self
            .condition
            .as_ref()
            .is_some_and(|it| assumptions.get(&it.test) == Some(&!it.is_true));
        let unpaired = unpaired_brackets(branch);
        if is_never_compiled || is_ruled_out || self.has_kept_brackets {
            for index in unpaired {
                branch[index].kind = Kind::Removed;
            }
        } else if !unpaired.is_empty() {
            self.has_kept_brackets = true;
            if let Some(condition) = &self.condition {
                assumptions.insert(condition.test.clone(), condition.is_true);
            }
        }
        if is_never_compiled {
            remove_prose(text, branch);
        }
    }
}

/// An `#if 0` may hold a comment. What follows its last `;` or `}` would join the next declaration.
fn remove_prose(text: &[u8], branch: &mut [Token]) {
    let mut depth = 0;
    let mut code_end = 0;
    for (index, token) in branch.iter_mut().enumerate() {
        match token.kind {
            Kind::Invalid => token.kind = Kind::Removed,
            Kind::Open => depth += 1,
            Kind::Close => depth -= 1,
            _ => {}
        }
        if depth == 0 && matches!(text[token.start as usize], b';' | b'}') {
            code_end = index + 1;
        }
    }
    for token in &mut branch[code_end..] {
        token.kind = Kind::Removed;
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
