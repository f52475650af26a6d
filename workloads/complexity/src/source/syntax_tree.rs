//! Scoring a file from its tree-sitter syntax tree, by its language's [`Rules`].

use std::ops::ControlFlow;

use rustc_hash::FxHashMap;
use tree_sitter::{Node, ParseOptions, ParseState, Parser, Tree};

use super::{
    block::{Block, Unreadable},
    language::Grammar,
    rules::Rules,
};

const MAX_NAME_CHARS: usize = 120;
/// Levels of functions and classes inside one another.
const MAX_DEPTH: usize = 320;

/// What a kind of node means.
#[derive(Clone, Copy)]
enum Role {
    None,
    Function,
    Container,
    Decision { parents: &'static [&'static str] },
    Alternative,
}

/// Scores files, and keeps a parser for each grammar that has been needed.
#[derive(Default)]
pub struct TreeScorer {
    compiled: FxHashMap<Grammar, Compiled>,
}

/// A grammar's [`Rules`], ready to be applied.
struct Compiled {
    parser: Parser,
    /// By the id of a kind of node.
    roles: Vec<Role>,
}

impl TreeScorer {
    /// The file's blocks. `conflict` is asked for a better reason if the file has a syntax error.
    pub fn blocks(
        &mut self,
        grammar: Grammar,
        rules: &Rules,
        text: &[u8],
        give_up: &dyn Fn() -> bool,
        conflict: &dyn Fn() -> Option<Unreadable>,
    ) -> Result<Vec<Block>, Unreadable> {
        let Compiled { parser, roles } = self
            .compiled
            .entry(grammar)
            .or_insert_with(|| compile(rules));
        let tree = parse(parser, text, give_up).ok_or(Unreadable::TooCostly)?;
        let root = tree.root_node();
        let walk = Walk {
            text,
            roles,
            blocks: Vec::new(),
            open: Vec::new(),
        };
        let blocks = walk.over(root)?;
        if !root.has_error() {
            return Ok(blocks);
        }
        if let Some(conflict) = conflict() {
            return Err(conflict);
        }
        if rules.has_preprocessor && (!blocks.is_empty() || is_mostly_understood(root)) {
            return Ok(blocks);
        }
        Err(Unreadable::Syntax {
            line: line(first_error(root)),
        })
    }
}

fn compile(rules: &Rules) -> Compiled {
    let language = (rules.language)();
    let ids = 0..language.node_kind_count() as u16;
    let roles = ids.map(|id| role(rules, &language, id)).collect();
    let mut parser = Parser::new();
    parser
        .set_language(&language)
        .expect("the grammars are built with this tree-sitter");
    Compiled { parser, roles }
}

fn role(rules: &Rules, language: &tree_sitter::Language, id: u16) -> Role {
    let kind = language.node_kind_for_id(id).unwrap_or_default();
    if !language.node_kind_is_named(id) {
        let decision = rules.decisions.iter().find(|(token, _)| *token == kind);
        decision.map_or(Role::None, |&(_, parents)| Role::Decision { parents })
    } else if rules.functions.contains(&kind) {
        Role::Function
    } else if rules.containers.contains(&kind) {
        Role::Container
    } else if rules.alternatives.contains(&kind) {
        Role::Alternative
    } else {
        Role::None
    }
}

/// The limit is on the parser's steps, not on time, so that every machine gives up on the same
/// files.
fn parse(parser: &mut Parser, text: &[u8], give_up: &dyn Fn() -> bool) -> Option<Tree> {
    // The parser reports once in a hundred steps, and sound code takes about one step a byte.
    let mut reports_left = 1000 + text.len() / 5;
    let mut progress = |_: &ParseState| {
        reports_left = reports_left.saturating_sub(1);
        if reports_left == 0 || give_up() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    let options = ParseOptions::new().progress_callback(&mut progress);
    parser.reset();
    parser.parse_with_options(
        &mut |offset, _| text.get(offset..).unwrap_or_default(),
        None,
        Some(options),
    )
}

/// Tells a header whose macros confuse the parser from a file that is not code.
fn is_mostly_understood(root: Node<'_>) -> bool {
    let mut cursor = root.walk();
    let errors = root.children(&mut cursor).filter(Node::is_error);
    let error_bytes: usize = errors.map(|node| node.byte_range().len()).sum();
    !root.is_error() && 2 * error_bytes < root.byte_range().len()
}

fn first_error(mut node: Node<'_>) -> Node<'_> {
    while let Some(child) = node.children(&mut node.walk()).find(Node::has_error) {
        node = child;
    }
    node
}

fn line(node: Node<'_>) -> u32 {
    node.start_position().row as u32 + 1
}

/// A function or a container that the walk is inside.
struct Open {
    /// How many ancestors its node has.
    depth: usize,
    /// What the names of the functions directly in it start with.
    prefix: String,
    /// The block that gets the decisions in it.
    block: Option<usize>,
}

/// A node above the one being visited.
struct Ancestor<'tree> {
    node: Node<'tree>,
    /// Whether a child with [`Role::Alternative`] has been visited.
    has_alternative: bool,
}

impl<'tree> Ancestor<'tree> {
    fn new(node: Node<'tree>) -> Self {
        Self {
            node,
            has_alternative: false,
        }
    }
}

/// A walk over one file's syntax tree.
struct Walk<'a> {
    text: &'a [u8],
    roles: &'a [Role],
    /// The functions so far.
    blocks: Vec<Block>,
    /// The innermost is last.
    open: Vec<Open>,
}

impl Walk<'_> {
    /// Visits every node without recursion, since a long chain of operators makes a deep tree.
    fn over(mut self, root: Node<'_>) -> Result<Vec<Block>, Unreadable> {
        let mut cursor = root.walk();
        let mut ancestors = vec![Ancestor::new(root)];
        let mut moved = cursor.goto_first_child();
        while moved {
            let node = cursor.node();
            let depth = ancestors.len();
            // Close the functions and containers that the cursor has left.
            while self.open.pop_if(|open| open.depth >= depth).is_some() {}
            self.visit(node, &mut ancestors[depth - 1], depth);
            if self.open.len() > MAX_DEPTH {
                return Err(Unreadable::TooDeep { line: line(node) });
            }
            if cursor.goto_first_child() {
                ancestors.push(Ancestor::new(node));
                continue;
            }
            while moved && !cursor.goto_next_sibling() {
                moved = cursor.goto_parent();
                ancestors.pop();
            }
        }
        Ok(self.blocks)
    }

    fn visit(&mut self, node: Node<'_>, parent: &mut Ancestor<'_>, depth: usize) {
        match self.roles.get(usize::from(node.kind_id())) {
            Some(Role::Decision { parents })
                if parents.is_empty() || parents.contains(&parent.node.kind()) =>
            {
                self.count_decision()
            }
            Some(Role::Alternative) if parent.has_alternative => self.count_decision(),
            Some(Role::Alternative) => parent.has_alternative = true,
            Some(Role::Function) if node.child_by_field_name("body").is_some() => {
                self.open_function(node, parent.node, depth)
            }
            Some(Role::Container) => self.open_container(node, depth),
            _ => {}
        }
    }

    /// The block of the innermost function that the walk is inside.
    fn current_block(&self) -> Option<usize> {
        self.open.last()?.block
    }

    fn count_decision(&mut self) {
        if let Some(block) = self.current_block() {
            self.blocks[block].complexity += 1;
        }
    }

    fn open_function(&mut self, node: Node<'_>, parent: Node<'_>, depth: usize) {
        let own_name = name_node(node);
        let name = self.spell(own_name.or_else(|| assigned_name(parent)));
        let prefix = self.open.last().map_or("", |open| &open.prefix);
        self.blocks.push(Block {
            name: format!("{prefix}{name}"),
            line: line(own_name.unwrap_or(node)),
            complexity: 1,
            is_class: false,
        });
        self.open.push(Open {
            depth,
            prefix: String::new(),
            block: Some(self.blocks.len() - 1),
        });
    }

    fn open_container(&mut self, node: Node<'_>, depth: usize) {
        let name = node
            .child_by_field_name("name")
            .or_else(|| node.child_by_field_name("type"));
        self.open.push(Open {
            depth,
            prefix: self.spell(name) + ".",
            block: self.current_block(),
        });
    }

    /// A name's text: its first line, up to [`MAX_NAME_CHARS`].
    fn spell(&self, name: Option<Node<'_>>) -> String {
        let Some(name) = name else {
            return "(anonymous)".into();
        };
        let text = String::from_utf8_lossy(&self.text[name.byte_range()]);
        let first_line = text.lines().next().unwrap_or_default();
        first_line.chars().take(MAX_NAME_CHARS).collect()
    }
}

/// C and C++ wrap a function's name in declarators, such as that of a pointer.
fn name_node(function: Node<'_>) -> Option<Node<'_>> {
    let Some(mut node) = function.child_by_field_name("declarator") else {
        return function.child_by_field_name("name");
    };
    while node.kind().ends_with("_declarator")
        && let Some(inner) = node
            .child_by_field_name("declarator")
            .or_else(|| node.named_child(0))
    {
        node = inner;
    }
    Some(node)
}

/// The variable or property that holds a function with no name of its own.
fn assigned_name(parent: Node<'_>) -> Option<Node<'_>> {
    let field = match parent.kind() {
        "variable_declarator" | "public_field_definition" => "name",
        "assignment_expression" => "left",
        "pair" => "key",
        "field_definition" => "property",
        _ => return None,
    };
    parent.child_by_field_name(field)
}
