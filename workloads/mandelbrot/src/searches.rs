//! Decides how long to search for traps, by where the previous row had them.
//!
//! A search that finds nothing is wasted, and a view without much of the set's inside has little
//! else. These choices change only the time that a row takes, and never its counts.

/// Where a trap is likely, a search has one step for this many that the orbit has taken.
const STEPS_PER_LONG_SEARCH_STEP: u32 = 16;
/// The same elsewhere.
const STEPS_PER_SHORT_SEARCH_STEP: u32 = 512;
/// A long search has at least this many steps, which covers the set's largest parts.
const FEWEST_STEPS: u32 = 2;
const MOST_STEPS: u32 = 4096;
/// One row in this many has long searches everywhere, to find the parts of the set that begin there.
const ROWS_PER_FULL_SEARCH: u32 = 64;

pub struct Searches {
    /// How many rows have been started.
    rows: u32,
    /// The columns that have been trapped in this row.
    trapped: Vec<u64>,
    /// For each column, whether it was trapped in the previous row.
    was_trapped: Vec<bool>,
    /// Whether any column was.
    was_any_trapped: bool,
}

impl Searches {
    pub fn new(width: usize) -> Self {
        Self {
            rows: 0,
            trapped: Vec::new(),
            was_trapped: vec![false; width],
            was_any_trapped: false,
        }
    }

    pub fn start_row(&mut self) {
        self.rows += 1;
        self.was_any_trapped = !self.trapped.is_empty();
        self.was_trapped.fill(false);
        for column in self.trapped.drain(..) {
            self.was_trapped[column as usize] = true;
        }
    }

    /// False if [`Self::steps`] is 0 for every column.
    pub fn is_any_due(&self, taken: u32) -> bool {
        self.is_full_search() || self.was_any_trapped || taken >= STEPS_PER_SHORT_SEARCH_STEP
    }

    /// The length of the search for the orbits of these columns, which have `taken` steps.
    #[inline(always)]
    pub fn steps(&self, taken: u32, columns: &[u64]) -> u32 {
        let was_trapped = |&column: &u64| self.was_trapped[column as usize];
        let steps = if self.is_full_search() || columns.iter().any(was_trapped) {
            FEWEST_STEPS + taken / STEPS_PER_LONG_SEARCH_STEP
        } else {
            taken / STEPS_PER_SHORT_SEARCH_STEP
        };
        steps.min(MOST_STEPS)
    }

    /// `lanes` has a bit for each of `columns`, which is set if that one is trapped.
    #[inline(always)]
    pub fn note_trapped(&mut self, columns: &[u64], lanes: u64) {
        for (lane, &column) in columns.iter().enumerate() {
            if lanes & (1 << lane) != 0 {
                self.trapped.push(column);
            }
        }
    }

    pub fn trapped_columns(&self) -> &[u64] {
        &self.trapped
    }

    /// The first row is one of these, since nothing is known before it.
    fn is_full_search(&self) -> bool {
        self.rows % ROWS_PER_FULL_SEARCH == 1
    }
}
