//! Parses a text in the syntax that fits it.

use std::thread;

use swc_common::{BytePos, Spanned};
use swc_ecma_ast::{EsVersion, Program};
use swc_ecma_parser::{
    EsSyntax, FlowSyntax, Lexer, Parser, StringInput, Syntax, TsSyntax,
    error::{Error, SyntaxError},
};

use crate::{
    functions::{Function, functions_of},
    limited_lexer::LimitedLexer,
    limits::{Fault, Limits},
};

/// What a file's name says of its syntax.
#[derive(Clone, Copy)]
pub enum Dialect {
    /// It may have JSX, and Flow's types.
    JavaScript,
    TypeScript,
    Tsx,
}

/// The text's functions, in the order in which they begin.
pub fn functions(text: &str, dialect: Dialect) -> Result<Vec<Function>, Fault> {
    // A thread of its own has a stack of a known size, and contains any panic in the parser.
    let builder = thread::Builder::new().stack_size(Limits::stack_bytes(text.len()));
    thread::scope(|scope| {
        let parsing = builder.spawn_scoped(scope, || read(text, dialect));
        let parsing = parsing.expect("the system gives a thread for the parser");
        parsing.join().unwrap_or(Err(Fault::Syntax { offset: 0 }))
    })
}

fn read(text: &str, dialect: Dialect) -> Result<Vec<Function>, Fault> {
    let limits = Limits::new(text.len());
    let program = match dialect {
        Dialect::JavaScript => parse_javascript(text, &limits)?,
        Dialect::TypeScript => parse(text, typescript(false), &limits)?,
        Dialect::Tsx => parse(text, typescript(true), &limits)?,
    };
    let functions = functions_of(&program, &limits);
    limits.check()?;
    Ok(functions)
}

/// A file with Flow's types has the same name as one without, and need not say that it has them.
fn parse_javascript(text: &str, limits: &Limits) -> Result<Program, Fault> {
    let plain = parse(text, javascript(), limits);
    let Err(Fault::Syntax { offset: in_plain }) = plain else {
        return plain;
    };
    let typed = parse(text, flow(), limits);
    let Err(Fault::Syntax { offset: in_typed }) = typed else {
        return typed;
    };
    // The syntax that got further is the likelier one.
    let offset = in_plain.max(in_typed);
    Err(Fault::Syntax { offset })
}

fn parse(text: &str, syntax: Syntax, limits: &Limits) -> Result<Program, Fault> {
    let input = StringInput::new(text, BytePos(0), BytePos(text.len() as u32));
    let lexer = Lexer::new(syntax, EsVersion::EsNext, input, None);
    let mut parser = Parser::new_from(LimitedLexer { lexer, limits });
    let parsed = parser.parse_program();
    limits.check()?;
    let syntax_fault = |error: Error| Fault::Syntax {
        offset: error.span().lo.0 as usize,
    };
    let program = parsed.map_err(syntax_fault)?;
    match parser.take_errors().into_iter().find(spoils_tree) {
        Some(error) => Err(syntax_fault(error)),
        None => Ok(program),
    }
}

/// Whether the parser had to guess in order to go on. Its other complaints, such as a `return`
/// outside a function, leave the tree right.
fn spoils_tree(error: &Error) -> bool {
    use SyntaxError::*;
    matches!(
        error.kind(),
        Eof | Expected(..)
            | Unexpected { .. }
            | UnexpectedChar { .. }
            | ExpectedSemiForExprStmt { .. }
            | UnterminatedBlockComment
            | UnterminatedStrLit
            | UnterminatedRegExp
            | UnterminatedTpl
            // A token or an expression is missing.
            | TS1005
            | TS1109
            // A merge conflict has left its markers.
            | TS1185
    )
}

fn javascript() -> Syntax {
    Syntax::Es(EsSyntax {
        jsx: true,
        fn_bind: true,
        decorators: true,
        decorators_before_export: true,
        export_default_from: true,
        import_attributes: true,
        allow_super_outside_method: true,
        allow_return_outside_function: true,
        auto_accessors: true,
        explicit_resource_management: true,
    })
}

fn flow() -> Syntax {
    Syntax::Flow(FlowSyntax {
        jsx: true,
        all: true,
        require_directive: false,
        enums: true,
        decorators: true,
        components: true,
        pattern_matching: true,
    })
}

fn typescript(has_jsx: bool) -> Syntax {
    Syntax::Typescript(TsSyntax {
        tsx: has_jsx,
        decorators: true,
        no_early_errors: true,
        ..TsSyntax::default()
    })
}
