//! Scoring a file from its tree-sitter syntax tree, by its language's [`Rules`].

use std::ops::ControlFlow;

use rustc_hash::FxHashMap;
use tree_sitter::{Node, ParseOptions, ParseState, Parser, Tree};

use super::{Block, Grammar, Unreadable, rules::Rules};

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

/// A parser for each grammar that has been needed, and the role of each of its kinds of node.
#[derive(Default)]
pub struct TreeScorer(FxHashMap<Grammar, (Parser, Vec<Role>)>);

impl TreeScorer {
    pub fn blocks(
        &mut self,
        grammar: Grammar,
        rules: &Rules,
        text: &[u8],
        give_up: &dyn Fn() -> bool,
        conflict: &dyn Fn() -> Option<Unreadable>,
    ) -> Result<Vec<Block>, Unreadable> {
        let (parser, roles) = self.0.entry(grammar).or_insert_with(|| compile(rules));
        let tree = parse(parser, text, give_up).ok_or(Unreadable::TooCostly)?;
        let root = tree.root_node();
        let blocks = Walk {
            text,
            roles,
            blocks: Vec::new(),
            open: Vec::new(),
        }
        .over(root)?;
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

fn compile(rules: &Rules) -> (Parser, Vec<Role>) {
    let language = (rules.language)();
    let role = |id| {
        let kind = language.node_kind_for_id(id).unwrap_or_default();
        if !language.node_kind_is_named(id) {
            let decision = rules.decisions.iter().find(|(token, _)| *token == kind);
            return decision.map_or(Role::None, |&(_, parents)| Role::Decision { parents });
        }
        let named = [
            (rules.functions, Role::Function),
            (rules.containers, Role::Container),
            (rules.alternatives, Role::Alternative),
        ];
        named
            .into_iter()
            .find(|(kinds, _)| kinds.contains(&kind))
            .map_or(Role::None, |(_, role)| role)
    };
    let roles = (0..language.node_kind_count() as u16).map(role).collect();
    let mut parser = Parser::new();
    parser
        .set_language(&language)
        .expect("the grammars are built with this tree-sitter");
    (parser, roles)
}

/// The limit is on the parser's steps, not on time, so that every machine gives up on the same files.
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
    !root.is_error()
        && 2 * errors.map(|node| node.byte_range().len()).sum::<usize>() < root.byte_range().len()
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
    depth: usize,
    /// What the names of the functions directly in it start with.
    prefix: String,
    /// The block that gets the decisions in it.
    block: Option<usize>,
}

struct Walk<'a> {
    text: &'a [u8],
    roles: &'a [Role],
    blocks: Vec<Block>,
    open: Vec<Open>,
}

impl Walk<'_> {
    /// Visits every node without recursion, since a long chain of operators makes a deep tree.
    fn over(mut self, root: Node<'_>) -> Result<Vec<Block>, Unreadable> {
        let mut cursor = root.walk();
        // The ancestors of the cursor's node, and whether each has had an alternative.
        let mut ancestors = vec![(root, false)];
        let mut moved = cursor.goto_first_child();
        while moved {
            let (node, depth) = (cursor.node(), ancestors.len());
            while self.open.pop_if(|open| open.depth >= depth).is_some() {}
            let (parent, had_alternative) = &mut ancestors[depth - 1];
            self.visit(node, *parent, had_alternative, depth);
            if self.open.len() > MAX_DEPTH {
                return Err(Unreadable::TooDeep { line: line(node) });
            }
            if cursor.goto_first_child() {
                ancestors.push((node, false));
                continue;
            }
            while moved && !cursor.goto_next_sibling() {
                moved = cursor.goto_parent();
                ancestors.pop();
            }
        }
        Ok(self.blocks)
    }

    fn visit(
        &mut self,
        node: Node<'_>,
        parent: Node<'_>,
        had_alternative: &mut bool,
        depth: usize,
    ) {
        let block = self.open.last().and_then(|open| open.block);
        let decides = match self
            .roles
            .get(usize::from(node.kind_id()))
            .unwrap_or(&Role::None)
        {
            Role::Decision { parents } => parents.is_empty() || parents.contains(&parent.kind()),
            Role::Alternative => std::mem::replace(had_alternative, true),
            Role::Function if node.child_by_field_name("body").is_some() => {
                let name = name_node(node).or_else(|| assigned_name(parent));
                let prefix = self.open.last().map_or("", |open| &open.prefix);
                let line = line(name_node(node).unwrap_or(node));
                let name = format!("{prefix}{}", self.spell(name));
                self.open.push(Open {
                    depth,
                    prefix: String::new(),
                    block: Some(self.blocks.len()),
                });
                self.blocks.push(Block {
                    name,
                    line,
                    complexity: 1,
                    is_class: false,
                });
                false
            }
            Role::Container => {
                let name = node
                    .child_by_field_name("name")
                    .or_else(|| node.child_by_field_name("type"));
                self.open.push(Open {
                    depth,
                    prefix: self.spell(name) + ".",
                    block,
                });
                false
            }
            _ => false,
        };
        if decides && let Some(block) = block {
            self.blocks[block].complexity += 1;
        }
    }

    fn spell(&self, name: Option<Node<'_>>) -> String {
        let Some(name) = name else {
            return "(anonymous)".into();
        };
        let text = String::from_utf8_lossy(&self.text[name.byte_range()]);
        text.lines()
            .next()
            .unwrap_or_default()
            .chars()
            .take(MAX_NAME_CHARS)
            .collect()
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
