//! What counts as a function and as a decision, in the node names of each tree-sitter grammar.

use super::language::Grammar;

/// How one grammar's syntax trees are scored.
pub struct Rules {
    pub language: fn() -> tree_sitter::Language,
    /// Nodes that are scored on their own, if they have a body.
    pub functions: &'static [&'static str],
    /// Nodes whose name comes before those of the functions in them.
    pub containers: &'static [&'static str],
    /// Keywords and operators that add one, each with the nodes in which it does; in any, if none
    /// is given.
    pub decisions: &'static [(&'static str, &'static [&'static str])],
    /// Nodes that add one unless they are the first of their kind in their parent.
    pub alternatives: &'static [&'static str],
    /// Whether sound code has syntax errors, because the parser sees it before the preprocessor
    /// does.
    pub has_preprocessor: bool,
}

/// `None` for Python, which has its own parser.
pub fn of(grammar: Grammar) -> Option<&'static Rules> {
    Some(match grammar {
        Grammar::Python => return None,
        Grammar::Rust => &RUST,
        Grammar::Go => &GO,
        Grammar::JavaScript => &JAVASCRIPT,
        Grammar::TypeScript => &TYPESCRIPT,
        Grammar::Tsx => &TSX,
        Grammar::Java => &JAVA,
        Grammar::C => &C,
        Grammar::Cpp => &CPP,
    })
}

const ANYWHERE: &[&str] = &[];
const BINARY: &[&str] = &["binary_expression"];

/// A `token_tree` holds the arguments of a macro.
const RUST: Rules = Rules {
    language: || tree_sitter_rust::LANGUAGE.into(),
    functions: &["function_item"],
    containers: &["impl_item", "trait_item"],
    decisions: &[
        ("if", ANYWHERE),
        ("else", &["let_declaration"]),
        ("for", &["for_expression", "token_tree"]),
        ("while", ANYWHERE),
        ("loop", ANYWHERE),
        ("?", &["try_expression", "token_tree"]),
        ("&&", &["binary_expression", "let_chain", "token_tree"]),
        ("||", &["binary_expression", "token_tree"]),
    ],
    alternatives: &["match_arm"],
    has_preprocessor: false,
};

const GO: Rules = Rules {
    language: || tree_sitter_go::LANGUAGE.into(),
    functions: &["function_declaration", "method_declaration", "func_literal"],
    containers: &[],
    decisions: &[
        ("if", ANYWHERE),
        ("for", ANYWHERE),
        ("case", ANYWHERE),
        ("&&", BINARY),
        ("||", BINARY),
    ],
    alternatives: &[],
    has_preprocessor: false,
};

const JAVASCRIPT: Rules = Rules {
    language: || tree_sitter_javascript::LANGUAGE.into(),
    functions: &[
        "function_declaration",
        "function_expression",
        "generator_function_declaration",
        "generator_function",
        "arrow_function",
        "method_definition",
    ],
    containers: &["class_declaration", "class"],
    decisions: &[
        ("if", ANYWHERE),
        ("for", ANYWHERE),
        ("while", ANYWHERE),
        ("case", ANYWHERE),
        ("catch", ANYWHERE),
        ("?", &["ternary_expression"]),
        ("&&", BINARY),
        ("||", BINARY),
        ("??", BINARY),
        ("&&=", ANYWHERE),
        ("||=", ANYWHERE),
        ("??=", ANYWHERE),
    ],
    alternatives: &[],
    has_preprocessor: false,
};

const TYPESCRIPT: Rules = Rules {
    language: || tree_sitter_typescript::LANGUAGE_TYPESCRIPT.into(),
    containers: &["class_declaration", "abstract_class_declaration", "class"],
    ..JAVASCRIPT
};

const TSX: Rules = Rules {
    language: || tree_sitter_typescript::LANGUAGE_TSX.into(),
    ..TYPESCRIPT
};

const JAVA: Rules = Rules {
    language: || tree_sitter_java::LANGUAGE.into(),
    functions: &[
        "method_declaration",
        "constructor_declaration",
        "compact_constructor_declaration",
    ],
    containers: &[
        "class_declaration",
        "interface_declaration",
        "enum_declaration",
        "record_declaration",
    ],
    decisions: &[
        ("if", ANYWHERE),
        ("for", ANYWHERE),
        ("while", ANYWHERE),
        ("case", ANYWHERE),
        ("catch", ANYWHERE),
        ("?", &["ternary_expression"]),
        ("&&", BINARY),
        ("||", BINARY),
    ],
    alternatives: &[],
    has_preprocessor: false,
};

const C: Rules = Rules {
    language: || tree_sitter_c::LANGUAGE.into(),
    functions: &["function_definition"],
    containers: &[],
    decisions: &[
        ("if", ANYWHERE),
        ("for", ANYWHERE),
        ("while", ANYWHERE),
        ("case", ANYWHERE),
        ("catch", ANYWHERE),
        ("?", ANYWHERE),
        ("&&", BINARY),
        ("||", BINARY),
        ("and", BINARY),
        ("or", BINARY),
        ("#if", ANYWHERE),
        ("#ifdef", ANYWHERE),
        ("#ifndef", ANYWHERE),
        ("#elif", ANYWHERE),
    ],
    alternatives: &[],
    has_preprocessor: true,
};

const CPP: Rules = Rules {
    language: || tree_sitter_cpp::LANGUAGE.into(),
    containers: &["class_specifier", "struct_specifier"],
    ..C
};
