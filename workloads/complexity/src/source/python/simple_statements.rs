//! Python's simple statements, which hold no other statement.

use super::{fault::Step, parser::Parser, token::Kind::*};

impl Parser<'_> {
    /// One line of statements, with semicolons between.
    pub fn simple_statements(&mut self) -> Step {
        self.simple_statement()?;
        while self.eat(Semicolon) && self.kind() != Newline {
            self.simple_statement()?;
        }
        self.expect(Newline)
    }

    fn simple_statement(&mut self) -> Step {
        if matches!(self.ahead(1), Import | From) && self.sees(b"lazy") {
            self.at += 1;
        }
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
                    self.expression()?;
                }
                Ok(())
            }
            Assert => {
                // An `assert` adds exactly one, whatever is in it.
                self.uncounted(Self::expressions)?;
                self.decisions += 1;
                Ok(())
            }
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
            // Each is a keyword in only one of Python 2 and 3, so first try it as a name.
            if self.attempt(Self::whole_assignment) {
                return Ok(());
            }
            self.at += 1;
            return self.expressions();
        }
        self.assignment()
    }

    /// An assignment that reaches the end of its statement.
    fn whole_assignment(&mut self) -> Step {
        self.assignment()?;
        match self.kind() {
            Newline | Semicolon => Ok(()),
            _ => Err(self.fault()),
        }
    }

    /// An assignment of any kind, or just expressions.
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
        // The lexer reads three dots as a constant.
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
            self.expect(ParenClose)?;
        }
        Ok(())
    }

    fn imported_names(&mut self) -> Step {
        self.list(|parser| {
            parser.dotted_name()?;
            if parser.eat(As) {
                parser.expect(Name)?;
            }
            Ok(())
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
