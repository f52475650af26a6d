//! Python's statements, and radon's rule for each.

use super::{
    Block, Step,
    expressions::Elements,
    parser::{Parser, Scope},
    token::Kind::*,
};

impl Parser<'_> {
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
            self.suite()
        } else {
            Ok(())
        }
    }

    fn with_statement(&mut self) -> Step {
        self.at += 1;
        self.bindings(Self::expression)?;
        self.suite()
    }

    /// The items of a `with` or the pattern of a `case`: values, any of which may be named with `as`.
    fn bindings(&mut self, value: fn(&mut Self) -> Step) -> Step {
        self.allows_as = true;
        self.list(|parser| {
            parser.eat(Star);
            value(parser)?;
            if parser.eat(As) {
                parser.chain()
            } else {
                Ok(())
            }
        })?;
        self.allows_as = false;
        Ok(())
    }

    fn match_header(&mut self) -> Step {
        self.at += 1;
        self.expressions()?;
        [Colon, Newline, Indent]
            .into_iter()
            .try_for_each(|kind| self.expect(kind))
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
            self.apart(Self::expression)?;
            self.expect(Newline)?;
        }
        let line = self.line();
        let is_class = self.eat(Class);
        if !is_class {
            self.at += usize::from(self.sees(b"async"));
            self.expect(Def)?;
        }
        let name = self.word();
        self.expect(Name)?;
        self.apart(|parser| parser.signature(is_class))?;

        let outer = self.scope;
        self.scope = if is_class && matches!(outer, Scope::Module) {
            Scope::Class(name)
        } else {
            Scope::Hidden
        };
        let first_method = self.blocks.len();
        let mut complexity = 1 + self.apart(Self::suite)?;
        self.scope = outer;

        let name = match outer {
            Scope::Module => name.to_vec(),
            Scope::Class(class) if !is_class => [class, name].join(&b'.'),
            _ => return Ok(()),
        };
        // A class scores about the mean of its methods.
        let methods = &self.blocks[first_method..];
        if let count @ 1.. = methods.len() as u32 {
            complexity += methods.iter().map(|method| method.complexity).sum::<u32>();
            complexity = complexity / count + u32::from(count > 1);
        }
        let name = name.try_into().unwrap_or_default();
        self.blocks.insert(
            first_method,
            Block {
                name,
                line,
                complexity,
                is_class,
            },
        );
        Ok(())
    }

    fn signature(&mut self, is_class: bool) -> Step {
        if self.eat(SquareOpen) {
            self.parameters(SquareClose)?;
        }
        if is_class {
            return if self.kind() == ParenOpen {
                self.bracketed(ParenClose, Elements::Arguments)
            } else {
                Ok(())
            };
        }
        self.expect(ParenOpen)?;
        self.parameters(ParenClose)?;
        if self.eat(Arrow) {
            self.expression()
        } else {
            Ok(())
        }
    }

    fn simple_statements(&mut self) -> Step {
        self.simple_statement()?;
        while self.eat(Semicolon) && self.kind() != Newline {
            self.simple_statement()?;
        }
        self.expect(Newline)
    }

    fn simple_statement(&mut self) -> Step {
        let keyword = self.kind();
        if !matches!(
            keyword,
            Bare | Declare | Return | Raise | Assert | Import | From
        ) {
            return self.unmarked_statement();
        }
        self.at += 1;
        match keyword {
            Declare => self.expressions(),
            Return | Raise => {
                self.optional_expressions()?;
                if keyword == Raise && self.eat(From) {
                    self.expression()
                } else {
                    Ok(())
                }
            }
            // Exactly one, whatever is in it.
            Assert => self.apart(Self::expressions).map(|_| self.decisions += 1),
            Import => self.imported_names(),
            From => self.import_from(),
            _ => Ok(()),
        }
    }

    /// A statement that starts with no word that every Python reserves.
    fn unmarked_statement(&mut self) -> Step {
        if self.sees(b"type") && self.ahead(1) == Name {
            self.at += 2;
            if self.eat(SquareOpen) {
                self.parameters(SquareClose)?;
            }
            self.expect(Assign)?;
            return self.expression();
        }
        if self.sees(b"print") || self.sees(b"exec") || self.sees(b"nonlocal") {
            let as_a_name = self.attempt(|parser| {
                parser.assignment()?;
                if matches!(parser.kind(), Newline | Semicolon) {
                    Ok(())
                } else {
                    Err(parser.fault())
                }
            });
            if as_a_name {
                return Ok(());
            }
            self.at += 1;
            return self.expressions();
        }
        self.assignment()
    }

    fn assignment(&mut self) -> Step {
        self.expressions()?;
        if self.eat(AugmentedAssign) {
            return self.expressions();
        }
        if self.eat(Colon) {
            self.expression()?;
        }
        while self.eat(Assign) {
            self.expressions()?;
        }
        Ok(())
    }

    fn import_from(&mut self) -> Step {
        while self.eat(Dot) || self.eat(Constant) {}
        if self.kind() != Import {
            self.dotted_name()?;
        }
        self.expect(Import)?;
        if self.eat(Star) {
            return Ok(());
        }
        let bracketed = self.eat(ParenOpen);
        self.imported_names()?;
        if bracketed {
            self.expect(ParenClose)
        } else {
            Ok(())
        }
    }

    fn imported_names(&mut self) -> Step {
        self.list(|parser| {
            parser.dotted_name()?;
            if parser.eat(As) {
                parser.expect(Name)
            } else {
                Ok(())
            }
        })
    }

    fn dotted_name(&mut self) -> Step {
        self.expect(Name)?;
        while self.eat(Dot) {
            self.expect(Name)?;
        }
        Ok(())
    }
}
