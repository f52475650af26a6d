//! Limits on the stack and on the steps, so that no file can crash or hang a worker.

use std::{cell::Cell, hint::black_box};

/// How much stack the parser, or the walk over its tree, may use. It holds some thousands of levels.
const WORKING_STACK_BYTES: usize = 16 << 20;
/// A chain such as `a + b + c` is parsed in a loop, but it makes a deep tree, which is dropped by recursion.
const DROP_STACK_PER_BYTE: usize = 128;
/// Sound code has fewer tokens than bytes, and the parser reads few of them twice.
const STEPS_PER_BYTE: usize = 16;
const LEAST_STEPS: usize = 100_000;

/// Why a text has no functions to give. An offset counts bytes from the text's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Syntax { offset: usize },
    TooDeep { offset: usize },
    TooCostly,
}

/// What is left of the limits for one text.
pub struct Limits {
    /// An address near the start of the stack.
    stack_start: usize,
    steps_left: Cell<usize>,
    /// The first limit that was passed.
    fault: Cell<Option<Fault>>,
}

impl Limits {
    /// The size of the stack on which a text of this length is safe. Only the pages that are
    /// touched cost memory.
    pub fn stack_bytes(text_bytes: usize) -> usize {
        2 * WORKING_STACK_BYTES + DROP_STACK_PER_BYTE * text_bytes
    }

    pub fn new(text_bytes: usize) -> Self {
        Self {
            stack_start: stack_address(),
            steps_left: Cell::new(LEAST_STEPS + STEPS_PER_BYTE * text_bytes),
            fault: Cell::new(None),
        }
    }

    /// Counts a step at this offset, and returns whether the work may go on.
    pub fn allow_step(&self, offset: usize) -> bool {
        if self.fault.get().is_some() {
            return false;
        }
        if self.stack_start.abs_diff(stack_address()) > WORKING_STACK_BYTES {
            self.fault.set(Some(Fault::TooDeep { offset }));
            return false;
        }
        let Some(steps_left) = self.steps_left.get().checked_sub(1) else {
            self.fault.set(Some(Fault::TooCostly));
            return false;
        };
        self.steps_left.set(steps_left);
        true
    }

    /// Fails if any step was refused.
    pub fn check(&self) -> Result<(), Fault> {
        self.fault.get().map_or(Ok(()), Err)
    }
}

/// The address of a local variable, which shows how far the stack has grown.
fn stack_address() -> usize {
    let marker = 0_u8;
    black_box(&raw const marker).addr()
}
