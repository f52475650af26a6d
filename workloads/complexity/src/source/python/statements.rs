//! Python's compound statements and definitions, and radon's rule for each.

use super::{
    expressions::Elements,
    fault::Step,
    parser::{Enclosing, Parser},
    token::Kind::*,
};
use crate::source::block::{Block, shown_name};

impl Parser<'_> {
    /// Reads the whole file.
    pub fn module(mut self) -> Step<Vec<Block>> {
        while self.kind() != End {
            self.statement()?;
        }
        Ok(self.blocks)
    }

    fn statement(&mut self) -> Step {
        match self.kind() {
            If => self.if_statement(),
            For | While => self.loop_statement(),
            Try => self.try_statement(),
            With => self.with_statement(),
            At | Def | Class => self.definition(),
            Name if self.ahead(1) == Def => self.definition(),
            Name if matches!(self.ahead(1), For | With) && self.sees(b"async") => {
                self.at += 1;
                self.statement()
            }
            Name if self.sees(b"match") => {
                if self.attempt(Self::match_header) {
                    self.nested(Self::cases)
                } else {
                    self.simple_statements()
                }
            }
            _ => self.simple_statements(),
        }
    }

    /// A colon and the statements that belong to it.
    fn suite(&mut self) -> Step {
        self.expect(Colon)?;
        if !self.eat(Newline) {
            return self.simple_statements();
        }
        self.expect(Indent)?;
        self.nested(|parser| {
            while !parser.eat(Dedent) {
                parser.statement()?;
            }
            Ok(())
        })
    }

    /// Reads an `else` if there is one, which adds `decisions`.
    fn else_suite(&mut self, decisions: u32) -> Step {
        if !self.eat(Else) {
            return Ok(());
        }
        self.decisions += decisions;
        self.suite()
    }

    /// The `if` and each `elif` add one.
    fn if_statement(&mut self) -> Step {
        loop {
            self.at += 1;
            self.decisions += 1;
            self.expression()?;
            self.suite()?;
            if self.kind() != Elif {
                return self.else_suite(0);
            }
        }
    }

    /// The loop adds one, and so does its `else`.
    fn loop_statement(&mut self) -> Step {
        self.decisions += 1;
        if self.eat(While) {
            self.expression()?;
        } else {
            self.at += 1;
            self.targets()?;
            self.expressions()?;
        }
        self.suite()?;
        self.else_suite(1)
    }

    /// Each handler and the `else` add one, except that radon does not know `except*`.
    fn try_statement(&mut self) -> Step {
        self.at += 1;
        self.suite()?;
        if !matches!(self.kind(), Except | Finally) {
            return Err(self.fault());
        }
        let each = u32::from(self.ahead(1) != Star);
        while self.eat(Except) {
            self.decisions += each;
            self.optional_expressions()?;
            if self.eat(As) {
                self.expression()?;
            }
            self.suite()?;
        }
        self.else_suite(each)?;
        if self.eat(Finally) {
            self.suite()?;
        }
        Ok(())
    }

    fn with_statement(&mut self) -> Step {
        self.at += 1;
        self.bindings(Self::expression)?;
        self.suite()
    }

    /// The items of a `with` or the pattern of a `case`: values, any of which may be named with
    /// `as`.
    fn bindings(&mut self, value: fn(&mut Self) -> Step) -> Step {
        self.allows_as = true;
        self.list(|parser| {
            parser.eat(Star);
            value(parser)?;
            if parser.eat(As) {
                parser.chain()?;
            }
            Ok(())
        })?;
        self.allows_as = false;
        Ok(())
    }

    /// `match` is also a name, so only a whole header shows that a statement starts.
    fn match_header(&mut self) -> Step {
        self.at += 1;
        self.expressions()?;
        self.expect(Colon)?;
        self.expect(Newline)?;
        self.expect(Indent)
    }

    /// Each case adds one, less one if any is a bare name or `_`, guarded or not.
    fn cases(&mut self) -> Step {
        let mut catches_all = false;
        while !self.eat(Dedent) {
            if !self.sees(b"case") {
                return Err(self.fault());
            }
            self.at += 1;
            self.decisions += 1;
            catches_all |= self.sees_bare_name();
            self.bindings(Self::chain)?;
            if self.eat(If) {
                self.expression()?;
            }
            self.suite()?;
        }
        self.decisions -= u32::from(catches_all);
        Ok(())
    }

    /// Whether the pattern here is one name, in any number of brackets, and so matches everything.
    fn sees_bare_name(&mut self) -> bool {
        let start = self.at;
        while self.eat(ParenOpen) {}
        let brackets = self.at - start;
        let bare = !matches!(self.word(), b"None" | b"True" | b"False")
            && self.eat(Name)
            && (0..brackets).all(|_| self.eat(ParenClose))
            && matches!(self.kind(), Colon | If);
        self.at = start;
        bare
    }

    /// radon looks only at a definition's body: not at decorators, defaults, annotations or bases.
    fn definition(&mut self) -> Step {
        while self.eat(At) {
            self.uncounted(Self::expression)?;
            self.expect(Newline)?;
        }
        let line = self.line();
        let is_class = self.eat(Class);
        if !is_class {
            if self.sees(b"async") {
                self.at += 1;
            }
            self.expect(Def)?;
        }
        let name = self.word();
        self.expect(Name)?;
        self.uncounted(|parser| parser.signature(is_class))?;

        self.enclosing.push(Enclosing { name, is_class });
        let first_inner = self.blocks.len();
        let own_complexity = 1 + self.uncounted(Self::suite)?;

        let is_nested = !is_in_radon(&self.enclosing);
        let complexity = if is_class {
            with_methods(own_complexity, &self.blocks[first_inner..])
        } else {
            own_complexity
        };
        let names: Vec<_> = self.enclosing.iter().map(|it| it.name).collect();
        let block = Block {
            name: shown_name(&names.join(&b'.')),
            line,
            complexity,
            is_class,
            is_nested,
        };
        self.blocks.insert(first_inner, block);
        self.enclosing.pop();
        Ok(())
    }

    /// What stands between a definition's name and its colon.
    fn signature(&mut self, is_class: bool) -> Step {
        if self.eat(SquareOpen) {
            self.parameters(SquareClose)?;
        }
        if is_class {
            if self.kind() == ParenOpen {
                self.bracketed(ParenClose, Elements::Arguments)?;
            }
            return Ok(());
        }
        self.expect(ParenOpen)?;
        self.parameters(ParenClose)?;
        if self.eat(Arrow) {
            self.expression()?;
        }
        Ok(())
    }
}

/// Whether radon reports the last of these definitions, each of which is inside the one before it.
fn is_in_radon(definitions: &[Enclosing<'_>]) -> bool {
    match definitions {
        [_] => true,
        [outer, inner] => outer.is_class && !inner.is_class,
        _ => false,
    }
}

/// A class's score. With methods it is about their mean, by radon's formula.
fn with_methods(own_complexity: u32, inner: &[Block]) -> u32 {
    let methods = inner.iter().filter(|block| !block.is_nested);
    let count = methods.clone().count() as u32;
    if count == 0 {
        return own_complexity;
    }
    let of_methods: u32 = methods.map(|method| method.complexity).sum();
    (own_complexity + of_methods) / count + u32::from(count > 1)
}
