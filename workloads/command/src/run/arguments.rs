//! Chooses the items of a command's next run, within the system's limit on arguments.

use std::{ffi::OsString, ops::Range};

use paceline_usercode::environment::{self, Variables};
use rustix::process::{Resource, getrlimit};

use crate::{
    template::{Form, Template, Values},
    wire::{ChunkItems, Params},
};

/// A string's NUL and its pointer count towards the limit.
const OVERHEAD_BYTES: usize = 1 + size_of::<usize>();

/// How many of the chunk's items at `offsets` the next run covers, and its arguments; none if none is left.
pub fn next(
    template: &Template,
    params: &Params,
    offsets: Range<u64>,
    variables: &Variables,
) -> Option<(u64, Vec<OsString>)> {
    let mut rest = offsets.clone().map_while(|offset| params.items.get(offset));
    let items = match template.form {
        Form::Once | Form::Bounded => Vec::new(),
        Form::EachItem => vec![rest.next()?],
        Form::Listed => {
            let room = room_for_items(template, variables);
            let mut used = 0;
            let fitting = rest.take_while(|item| {
                let is_first = used == 0;
                used += item.len() + OVERHEAD_BYTES;
                is_first || used <= room
            });
            fitting.collect()
        }
    };
    let count = match template.form {
        Form::Once | Form::Bounded => offsets.end - offsets.start,
        Form::EachItem | Form::Listed => items.len() as u64,
    };
    let first = if let ChunkItems::From(first) = params.items {
        first
    } else {
        0
    };
    let (start, end) = (
        first.saturating_add_unsigned(offsets.start),
        first.saturating_add_unsigned(offsets.end),
    );
    (count > 0).then(|| {
        (
            count,
            template.arguments(&Values {
                items: &items,
                start,
                end,
            }),
        )
    })
}

/// Half of what is free, since a script may pass the items on with more beside them.
fn room_for_items(template: &Template, variables: &Variables) -> usize {
    let limit = if cfg!(target_os = "linux") {
        getrlimit(Resource::Stack)
            .current
            .map_or(u64::MAX, |stack| stack / 4)
            .clamp(128 << 10, 2 << 20)
    } else {
        256 << 10
    };
    let fixed = template.arguments(&Values {
        items: &[],
        start: 0,
        end: 0,
    });
    let inherited = environment::inherited();
    let variables = inherited
        .iter()
        .chain(variables)
        .map(|(name, value)| name.len() + 1 + value.len());
    let used: usize = variables
        .chain(fixed.iter().map(|argument| argument.len()))
        .map(|bytes| bytes + OVERHEAD_BYTES)
        .sum();
    (limit as usize).saturating_sub(used) / 2 / template.item_lists().max(1)
}
