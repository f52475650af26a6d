//! Chooses the items of a command's next execution, within the system's limit on arguments.

use std::{ffi::OsString, ops::Range};

use paceline_usercode::environment::{self, Variables};
use rustix::process::{Resource, getrlimit};

use crate::{
    fields::Task,
    placeholder::Values,
    row,
    template::{Form, Template},
    wire::{ChunkItems, Params},
};

/// A string's NUL and its pointer count towards the limit.
const OVERHEAD_BYTES: usize = 1 + size_of::<usize>();

/// The command, filled in for one execution.
pub struct Invocation {
    /// The program, and then its arguments.
    pub arguments: Vec<OsString>,
    /// How many of the chunk's items it covers.
    pub items: u64,
    /// The position of the first of them in the chunk.
    pub offset: u64,
    /// Set in a `parallel` job.
    pub task: Option<Task>,
}

impl Invocation {
    /// The program's name, short enough for a message.
    pub fn name(&self) -> String {
        let name = self.arguments[0].to_string_lossy();
        name.chars().take(200).collect()
    }
}

/// The invocation for the first one or more of a chunk's items at `offsets`, if any is left.
pub fn next_invocation(
    template: &Template,
    params: &Params,
    offsets: Range<u64>,
    variables: &Variables,
) -> Option<Invocation> {
    let chunk_items = &params.items;
    let remaining = offsets.clone().map_while(|offset| chunk_items.get(offset));
    let mut remaining = remaining.map(|item| row::text(&params.names, item));
    let items = match template.form {
        Form::Once | Form::Bounded => Vec::new(),
        Form::EachItem => vec![remaining.next()?],
        Form::Listed => items_that_fit(remaining, room_for_items(template, variables)),
    };
    let count = match template.form {
        Form::Once | Form::Bounded => offsets.end - offsets.start,
        Form::EachItem | Form::Listed => items.len() as u64,
    };
    if count == 0 {
        return None;
    }
    let first_number = match chunk_items {
        ChunkItems::From(first) => *first,
        ChunkItems::None | ChunkItems::List(_) => 0,
    };
    let first_row = (!params.names.is_empty()).then(|| chunk_items.get(offsets.start));
    let first_row = first_row.flatten();
    let values = Values {
        items: &items,
        named: &first_row.as_deref().map(row::values).unwrap_or_default(),
        start: first_number.saturating_add_unsigned(offsets.start),
        end: first_number.saturating_add_unsigned(offsets.end),
    };
    Some(Invocation {
        arguments: template.arguments(&values),
        items: count,
        offset: offsets.start,
        task: params.tasks.get(offsets.start as usize).cloned(),
    })
}

/// The first items that fit in `room` bytes, and always at least one.
fn items_that_fit(items: impl Iterator<Item = Vec<u8>>, room: usize) -> Vec<Vec<u8>> {
    let mut fitting = Vec::new();
    let mut used = 0;
    for item in items {
        used += item.len() + OVERHEAD_BYTES;
        if used > room && !fitting.is_empty() {
            break;
        }
        fitting.push(item);
    }
    fitting
}

/// How many bytes the items in `{items}` may take. That is half of what is free, since a script may
/// pass the items on with more beside them.
fn room_for_items(template: &Template, variables: &Variables) -> usize {
    let mut used = 0;
    for (name, value) in environment::inherited().iter().chain(variables) {
        used += name.len() + "=".len() + value.len() + OVERHEAD_BYTES;
    }
    for argument in template.arguments(&Values::default()) {
        used += argument.len() + OVERHEAD_BYTES;
    }
    let free = system_limit().saturating_sub(used);
    free / 2 / template.item_lists().max(1)
}

/// How many bytes a process's arguments and variables may take together.
fn system_limit() -> usize {
    if !cfg!(target_os = "linux") {
        return 256 << 10;
    }
    let stack_bytes = getrlimit(Resource::Stack).current.unwrap_or(u64::MAX);
    (stack_bytes / 4).clamp(128 << 10, 2 << 20) as usize
}
