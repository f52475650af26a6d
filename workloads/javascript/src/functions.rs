//! Finds the functions in a syntax tree, and counts the decisions in each.

use std::ops::Range;

use swc_common::{Span, Spanned};
use swc_ecma_ast::{self as ast, AssignOp, BinaryOp, Expr, Program, Stmt};
use swc_ecma_visit::{Visit, VisitWith};

use crate::limits::Limits;

/// A function or a method that has a body. Its ranges and offsets are of bytes in the text.
#[derive(Debug)]
pub struct Function {
    /// The name of the class that it is directly in. The range is empty if that class has no name.
    pub class: Option<Range<usize>>,
    /// Its own name, or else that of the variable or property that holds it. It is empty if there is neither.
    pub name: Range<usize>,
    /// Where its own name is, or else where it starts.
    pub offset: usize,
    pub complexity: u32,
}

pub fn functions_of(program: &Program, limits: &Limits) -> Vec<Function> {
    let mut walk = Walk {
        limits,
        functions: Vec::new(),
        current: None,
        class: None,
    };
    program.visit_with(&mut walk);
    walk.functions
}

struct Walk<'a> {
    limits: &'a Limits,
    functions: Vec<Function>,
    /// The index of the innermost function that the walk is in.
    current: Option<usize>,
    /// The name of the class that the walk is directly in.
    class: Option<Range<usize>>,
}

const NO_NAME: Range<usize> = 0..0;

fn range(span: Span) -> Range<usize> {
    span.lo.0 as usize..span.hi.0 as usize
}

impl Walk<'_> {
    fn count_decision(&mut self) {
        if let Some(current) = self.current {
            self.functions[current].complexity += 1;
        }
    }

    /// Adds a function, which gets the decisions in `node`.
    fn function(&mut self, name: Range<usize>, offset: usize, node: &impl VisitWith<Self>) {
        let class = self.class.take();
        let outer = self.current.replace(self.functions.len());
        self.functions.push(Function {
            class: class.clone(),
            name,
            offset,
            complexity: 1,
        });
        node.visit_children_with(self);
        self.current = outer;
        self.class = class;
    }

    fn named_function(&mut self, name: Span, node: &impl VisitWith<Self>) {
        self.function(range(name), range(name).start, node);
    }

    /// Visits the value of a variable or a property, whose name a nameless function takes.
    fn held_value(&mut self, holder: Range<usize>, value: &Expr) {
        let offset = range(value.span()).start;
        match value {
            Expr::Arrow(arrow) => self.function(holder, offset, arrow),
            Expr::Fn(function) => match &function.ident {
                Some(name) => self.named_function(name.span, function),
                None => self.function(holder, offset, function),
            },
            _ => value.visit_with(self),
        }
    }

    fn class_body(&mut self, name: Range<usize>, class: &ast::Class) {
        let outer = self.class.replace(name);
        class.visit_children_with(self);
        self.class = outer;
    }
}

impl Visit for Walk<'_> {
    fn visit_stmt(&mut self, statement: &Stmt) {
        if !self.limits.allow_step(range(statement.span()).start) {
            return;
        }
        let is_decision = matches!(
            statement,
            Stmt::If(_)
                | Stmt::For(_)
                | Stmt::ForIn(_)
                | Stmt::ForOf(_)
                | Stmt::While(_)
                | Stmt::DoWhile(_)
        );
        if is_decision {
            self.count_decision();
        }
        statement.visit_children_with(self);
    }

    fn visit_expr(&mut self, expression: &Expr) {
        if !self.limits.allow_step(range(expression.span()).start) {
            return;
        }
        if is_decision(expression) {
            self.count_decision();
        }
        match expression {
            Expr::Arrow(_) | Expr::Fn(_) => self.held_value(NO_NAME, expression),
            _ => expression.visit_children_with(self),
        }
    }

    /// A type decides nothing while the program runs.
    fn visit_ts_type(&mut self, _: &ast::TsType) {}

    fn visit_switch_case(&mut self, case: &ast::SwitchCase) {
        let is_default = case.test.is_none();
        if !is_default {
            self.count_decision();
        }
        case.visit_children_with(self);
    }

    fn visit_catch_clause(&mut self, clause: &ast::CatchClause) {
        self.count_decision();
        clause.visit_children_with(self);
    }

    fn visit_fn_decl(&mut self, declaration: &ast::FnDecl) {
        if declaration.function.body.is_some() {
            self.named_function(declaration.ident.span, declaration);
        }
    }

    /// Only `export default function` comes here, since it is no expression.
    fn visit_fn_expr(&mut self, function: &ast::FnExpr) {
        if function.function.body.is_none() {
            return;
        }
        match &function.ident {
            Some(name) => self.named_function(name.span, function),
            None => self.function(NO_NAME, range(function.span()).start, function),
        }
    }

    fn visit_class_decl(&mut self, declaration: &ast::ClassDecl) {
        self.class_body(range(declaration.ident.span), &declaration.class);
    }

    fn visit_class_expr(&mut self, class: &ast::ClassExpr) {
        let name = class.ident.as_ref().map(|name| range(name.span));
        self.class_body(name.unwrap_or(NO_NAME), &class.class);
    }

    fn visit_constructor(&mut self, constructor: &ast::Constructor) {
        if constructor.body.is_some() {
            self.named_function(constructor.key.span(), constructor);
        }
    }

    fn visit_class_method(&mut self, method: &ast::ClassMethod) {
        if method.function.body.is_some() {
            self.named_function(method.key.span(), method);
        }
    }

    fn visit_private_method(&mut self, method: &ast::PrivateMethod) {
        if method.function.body.is_some() {
            self.named_function(method.key.span, method);
        }
    }

    fn visit_method_prop(&mut self, method: &ast::MethodProp) {
        self.named_function(method.key.span(), method);
    }

    fn visit_getter_prop(&mut self, getter: &ast::GetterProp) {
        self.named_function(getter.key.span(), getter);
    }

    fn visit_setter_prop(&mut self, setter: &ast::SetterProp) {
        self.named_function(setter.key.span(), setter);
    }

    fn visit_var_declarator(&mut self, variable: &ast::VarDeclarator) {
        variable.name.visit_with(self);
        let name = variable.name.as_ident().map(|name| name.sym.len());
        let start = range(variable.name.span()).start;
        if let Some(value) = &variable.init {
            // The name's span may take in its type, which is left out here.
            self.held_value(start..start + name.unwrap_or(0), value);
        }
    }

    fn visit_assign_expr(&mut self, assignment: &ast::AssignExpr) {
        assignment.left.visit_with(self);
        self.held_value(range(assignment.left.span()), &assignment.right);
    }

    fn visit_key_value_prop(&mut self, property: &ast::KeyValueProp) {
        property.key.visit_with(self);
        self.held_value(range(property.key.span()), &property.value);
    }

    fn visit_class_prop(&mut self, property: &ast::ClassProp) {
        property.decorators.visit_with(self);
        property.key.visit_with(self);
        if let Some(value) = &property.value {
            self.held_value(range(property.key.span()), value);
        }
    }

    fn visit_private_prop(&mut self, property: &ast::PrivateProp) {
        property.decorators.visit_with(self);
        if let Some(value) = &property.value {
            self.held_value(range(property.key.span), value);
        }
    }
}

fn is_decision(expression: &Expr) -> bool {
    match expression {
        Expr::Cond(_) => true,
        Expr::Bin(binary) => matches!(
            binary.op,
            BinaryOp::LogicalAnd | BinaryOp::LogicalOr | BinaryOp::NullishCoalescing
        ),
        Expr::Assign(assignment) => matches!(
            assignment.op,
            AssignOp::AndAssign | AssignOp::OrAssign | AssignOp::NullishAssign
        ),
        _ => false,
    }
}
