//! Python's expressions. Precedence changes no count, so operators are read as one flat chain.

use super::{
    fault::Step,
    parser::Parser,
    token::Kind::{self, *},
};

/// What may stand between a pair of brackets, beside plain elements and comprehensions.
#[derive(Clone, Copy, PartialEq)]
pub enum Elements {
    Plain,
    /// `name=value` and `**mapping`.
    Arguments,
    /// `key: value` and `**mapping`.
    Pairs,
    /// `start:stop:step`.
    Slices,
}

impl Parser<'_> {
    /// One or more expressions with commas between, or a `yield`.
    pub fn expressions(&mut self) -> Step {
        if self.eat(Yield) && !self.eat(From) && !self.sees_expression() {
            return Ok(());
        }
        self.list(|parser| {
            parser.eat(Star);
            parser.expression()
        })
    }

    pub fn optional_expressions(&mut self) -> Step {
        if self.sees_expression() {
            self.expressions()
        } else {
            Ok(())
        }
    }

    /// One expression. Each `if` in it adds one.
    pub fn expression(&mut self) -> Step {
        loop {
            if self.eat(Lambda) {
                self.nested(|parser| parser.parameters(Colon))?;
                continue;
            }
            self.chain()?;
            if self.eat(If) {
                self.decisions += 1;
                self.chain()?;
                self.expect(Else)?;
            } else if !self.eat(Walrus) {
                return Ok(());
            }
        }
    }

    /// Operands with operators between, up to any `if`.
    pub fn chain(&mut self) -> Step {
        loop {
            self.operand()?;
            match self.kind() {
                Operator | Sign | Star | DoubleStar | Slash | At | In | Is => self.at += 1,
                Not if self.ahead(1) == In => self.at += 2,
                AndOr => {
                    self.decisions += 1;
                    self.at += 1;
                }
                _ => return Ok(()),
            }
        }
    }

    /// What follows `for`, with its `in`.
    pub fn targets(&mut self) -> Step {
        self.list(|parser| {
            parser.eat(Star);
            parser.operand()
        })?;
        self.expect(In)
    }

    /// Elements with commas between, and perhaps one after.
    pub fn list(&mut self, element: impl Fn(&mut Self) -> Step) -> Step {
        element(self)?;
        while self.eat(Comma) && self.sees_expression() {
            element(self)?;
        }
        Ok(())
    }

    /// The parameters of a function, a lambda or a generic type, with the token that closes them.
    pub fn parameters(&mut self, close: Kind) -> Step {
        while !self.eat(close) {
            match (self.kind(), self.ahead(1)) {
                (Star | DoubleStar, Name) => self.at += 2,
                (Name | Star | Slash, _) => self.at += 1,
                // Python 2 unpacks tuples here.
                (ParenOpen, _) => self.operand()?,
                _ => return Err(self.fault()),
            }
            for introducer in [Colon, Assign] {
                if introducer != close && self.eat(introducer) {
                    self.eat(Star);
                    self.expression()?;
                }
            }
            if !self.eat(Comma) {
                return self.expect(close);
            }
        }
        Ok(())
    }

    /// What stands between the bracket here and its `close`.
    pub fn bracketed(&mut self, close: Kind, elements: Elements) -> Step {
        self.at += 1;
        let in_backticks = std::mem::take(&mut self.in_backticks);
        let result = self.nested(|parser| {
            if parser.kind() == Yield {
                parser.expressions()?;
                return parser.expect(close);
            }
            while !parser.eat(close) {
                parser.element(elements)?;
                if !parser.eat(Comma) {
                    return parser.expect(close);
                }
            }
            Ok(())
        });
        self.in_backticks = in_backticks;
        result
    }

    /// Whether an expression starts at the current token.
    pub fn sees_expression(&self) -> bool {
        self.kind().starts_expression() && !(self.in_backticks && self.kind() == Backtick)
    }

    /// What stands between two commas in brackets.
    fn element(&mut self, elements: Elements) -> Step {
        if !self.eat(Star) && elements != Elements::Plain {
            self.eat(DoubleStar);
        }
        if elements != Elements::Slices || self.kind() != Colon {
            self.expression()?;
        }
        match elements {
            Elements::Arguments if self.eat(Assign) => self.expression()?,
            Elements::Pairs if self.eat(Colon) => self.expression()?,
            Elements::Slices => {
                for _ in 0..2 {
                    if self.eat(Colon) && self.sees_expression() {
                        self.expression()?;
                    }
                }
            }
            _ => {}
        }
        if self.allows_as && self.eat(As) {
            self.operand()?;
        }
        self.comprehension()
    }

    /// Any `for` and `if` clauses after an element. Each adds one.
    fn comprehension(&mut self) -> Step {
        while self.kind() == For
            || (self.kind() == Name && self.ahead(1) == For && self.sees(b"async"))
        {
            self.eat(Name);
            self.at += 1;
            self.decisions += 1;
            self.targets()?;
            // Python 2 takes a bare tuple here, and a lambda.
            self.list(Self::clause)?;
            while self.eat(If) {
                self.decisions += 1;
                self.clause()?;
            }
        }
        Ok(())
    }

    /// An expression in a comprehension, where `if` starts the next clause.
    fn clause(&mut self) -> Step {
        while self.eat(Lambda) {
            self.nested(|parser| parser.parameters(Colon))?;
        }
        self.chain()
    }

    /// An atom with its unary operators, attributes, calls and subscripts.
    fn operand(&mut self) -> Step {
        while matches!(self.kind(), Sign | Tilde | Not) || self.sees_await() {
            self.at += 1;
        }
        self.atom()?;
        loop {
            match self.kind() {
                Dot if self.ahead(1) == Name => self.at += 2,
                ParenOpen => self.bracketed(ParenClose, Elements::Arguments)?,
                SquareOpen if self.ahead(1) != SquareClose => {
                    self.bracketed(SquareClose, Elements::Slices)?
                }
                _ => return Ok(()),
            }
        }
    }

    /// Whether `await` is a keyword here. In older Python it is a name, and before arguments or a
    /// sign it can be read as one with the same score.
    fn sees_await(&self) -> bool {
        self.sees(b"await")
            && matches!(
                (self.ahead(1), self.ahead(2)),
                (Name | Constant | String | CurlyOpen | SquareOpen, _) | (ParenOpen, Yield)
            )
    }

    fn atom(&mut self) -> Step {
        match self.kind() {
            Name | Constant => self.at += 1,
            String => {
                while self.eat(String) {
                    while self.eat(FieldOpen) {
                        self.nested(Self::expressions)?;
                        self.eat(Assign);
                        self.expect(FieldClose)?;
                    }
                }
            }
            ParenOpen => self.bracketed(ParenClose, Elements::Plain)?,
            SquareOpen => self.bracketed(SquareClose, Elements::Plain)?,
            CurlyOpen => self.bracketed(CurlyClose, Elements::Pairs)?,
            Backtick => {
                self.at += 1;
                let outer = std::mem::replace(&mut self.in_backticks, true);
                let result = self.nested(Self::expressions);
                self.in_backticks = outer;
                result?;
                self.expect(Backtick)?;
            }
            _ => return Err(self.fault()),
        }
        Ok(())
    }
}
