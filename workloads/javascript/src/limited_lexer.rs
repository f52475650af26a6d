//! swc's lexer, which ends the text early once a limit is passed. The parser has no other way to be stopped.

use swc_common::{BytePos, Span};
use swc_ecma_ast::EsVersion;
use swc_ecma_parser::{
    Context, Lexer, SyntaxFlags,
    error::Error,
    input::Tokens,
    unstable::{Token, TokenAndSpan, TokenFlags, TokenValue},
};

use crate::limits::Limits;

#[derive(Clone)]
pub struct LimitedLexer<'a> {
    pub lexer: Lexer<'a>,
    pub limits: &'a Limits,
}

impl LimitedLexer<'_> {
    /// Gives the token, or the end of the text in its place if a limit is passed.
    fn limited(&self, mut token: TokenAndSpan) -> TokenAndSpan {
        if !self.limits.allow_step(token.span.lo.0 as usize) {
            token.token = Token::Eof;
        }
        token
    }
}

/// Defines methods that only call the lexer's method of the same name.
macro_rules! forward {
    () => {};
    (fn $name:ident(&self $(, $argument:ident: $kind:ty)*) $(-> $result:ty)?; $($rest:tt)*) => {
        fn $name(&self $(, $argument: $kind)*) $(-> $result)? {
            Tokens::$name(&self.lexer $(, $argument)*)
        }
        forward!($($rest)*);
    };
    (fn $name:ident(&mut self $(, $argument:ident: $kind:ty)*) $(-> $result:ty)?; $($rest:tt)*) => {
        fn $name(&mut self $(, $argument: $kind)*) $(-> $result)? {
            Tokens::$name(&mut self.lexer $(, $argument)*)
        }
        forward!($($rest)*);
    };
}

impl<'a> Tokens for LimitedLexer<'a> {
    type Checkpoint = <Lexer<'a> as Tokens>::Checkpoint;

    fn next_token(&mut self) -> TokenAndSpan {
        let token = self.lexer.next_token();
        self.limited(token)
    }

    fn scan_jsx_token(&mut self) -> TokenAndSpan {
        let token = self.lexer.scan_jsx_token();
        self.limited(token)
    }

    forward! {
        fn set_ctx(&mut self, context: Context);
        fn ctx(&self) -> Context;
        fn ctx_mut(&mut self) -> &mut Context;
        fn syntax(&self) -> SyntaxFlags;
        fn target(&self) -> EsVersion;
        fn checkpoint_save(&self) -> Self::Checkpoint;
        fn checkpoint_load(&mut self, checkpoint: Self::Checkpoint);
        fn read_string(&self, span: Span) -> &str;
        fn start_pos(&self) -> BytePos;
        fn end_pos(&self) -> BytePos;
        fn set_expr_allowed(&mut self, is_allowed: bool);
        fn set_next_regexp(&mut self, start: Option<BytePos>);
        fn add_error(&mut self, error: Error);
        fn add_module_mode_error(&mut self, error: Error);
        fn take_errors(&mut self) -> Vec<Error>;
        fn has_errors(&self) -> bool;
        fn diagnostic_checkpoint_save(&self) -> (usize, usize);
        fn diagnostic_checkpoint_load(&mut self, checkpoint: (usize, usize));
        fn take_script_module_errors(&mut self) -> Vec<Error>;
        fn update_token_flags(&mut self, update: impl FnOnce(&mut TokenFlags));
        fn token_flags(&self) -> TokenFlags;
        fn clone_token_value(&self) -> Option<TokenValue>;
        fn take_token_value(&mut self) -> Option<TokenValue>;
        fn get_token_value(&self) -> Option<&TokenValue>;
        fn set_token_value(&mut self, value: Option<TokenValue>);
        fn first_token(&mut self) -> TokenAndSpan;
        fn scan_jsx_open_el_terminal_token(&mut self) -> TokenAndSpan;
        fn rescan_jsx_open_el_terminal_token(&mut self, reset: BytePos) -> TokenAndSpan;
        fn rescan_jsx_token(&mut self, reset: BytePos) -> TokenAndSpan;
        fn rescan_type_gt(&mut self, span: Span) -> TokenAndSpan;
        fn scan_jsx_identifier(&mut self, start: BytePos) -> TokenAndSpan;
        fn scan_jsx_attribute_value(&mut self) -> TokenAndSpan;
        fn rescan_template_token(&mut self, start: BytePos, has_backtick: bool) -> TokenAndSpan;
    }
}
