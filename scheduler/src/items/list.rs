//! One page of the list of a job's items.

use std::ops::Range;

use paceline_protocol::{Invalid, ItemInfo, ItemStatus, Page, Text};
use paceline_workload::{Error, Host, ItemReader, Kind};

use super::{
    runs::{self, FAILED_RUNS, FINISHED_RUNS},
    stretches::divide,
};
use crate::{
    refusal::{Refusal, Result},
    state::{JobHost, Term, open_plan},
    store::{
        jobs::JobRow,
        unfinished::{ItemState, Stretch},
    },
};

/// A page is cut short once the texts of its items have this much.
const PAGE_TEXT_BYTES: usize = 1 << 20;

/// Which items to list.
pub struct ItemQuery {
    /// No item before this index is listed.
    pub from: u64,
    pub status: Option<ItemStatus>,
    /// The most rows that the page may have.
    pub limit: usize,
}

/// Lists a job's items in their order. It blocks.
pub fn list(term: &Term, job: &JobRow, query: &ItemQuery) -> Result<Page<ItemInfo>> {
    // The plan is read last, because it changes when the job is prepared.
    let stretches = find_stretches(term, job, query)?;
    let Some((job, data)) = term.store.whole_job(job.key)? else {
        return Err(Refusal::not_found("job", &job.job_id));
    };
    let plan = open_plan(&job.task_type, &data.plan)?;
    let Some(reader) = plan.item_reader() else {
        let cause = format!(
            "a {} job has no list of items; only command and python jobs do. Its /chunks show where it ran",
            job.task_type
        );
        return Err(Invalid::new(cause).into());
    };
    let mut page = PageBuilder {
        reader,
        host: &JobHost::unwatched(term, &job),
        kind: job.rules.shape.kind,
        limit: query.limit,
        rows: Vec::new(),
        text_bytes: 0,
    };
    let mut next = None;
    for stretch in &stretches {
        let first_left_out = page.add(stretch)?;
        if first_left_out < stretch.items.end {
            next = Some(first_left_out.to_string());
            break;
        }
    }
    Ok(Page {
        items: page.rows,
        next,
    })
}

/// The first stretches that the query asks for. If there are enough, they have more items than fit.
fn find_stretches(term: &Term, job: &JobRow, query: &ItemQuery) -> Result<Vec<Stretch>> {
    let mut found = Vec::new();
    let mut found_items = 0;
    let mut from = query.from;
    while found_items <= query.limit as u64 {
        let part = term.store.unfinished_items(job.key, from)?;
        let end = part.end;
        if end <= from {
            break;
        }
        for stretch in divide(from, part) {
            let status = status_of(&stretch.state);
            if query.status.is_none_or(|wanted| wanted == status) {
                found_items += stretch.items.end - stretch.items.start;
                found.push(stretch);
            }
        }
        from = end;
    }
    Ok(found)
}

fn status_of(state: &ItemState) -> ItemStatus {
    match state {
        ItemState::Waiting { .. } => ItemStatus::Queued,
        ItemState::Running { .. } => ItemStatus::Running,
        ItemState::Failed => ItemStatus::Failed,
        ItemState::Finished => ItemStatus::Finished,
    }
}

/// Turns stretches into rows, until the page is full.
struct PageBuilder<'a> {
    reader: &'a dyn ItemReader,
    host: &'a dyn Host,
    kind: Kind,
    limit: usize,
    rows: Vec<ItemInfo>,
    /// The size of the texts in `rows`.
    text_bytes: usize,
}

impl PageBuilder<'_> {
    /// Adds as many of the items as fit, and gives the index after those.
    fn add(&mut self, stretch: &Stretch) -> Result<u64, Error> {
        let mut next = stretch.items.start;
        while next < stretch.items.end && !self.is_full() {
            let room = (self.limit - self.rows.len()) as u64;
            let end = stretch.items.end.min(next + room);
            let mut rows = self.rows_with_texts(next..end, status_of(&stretch.state))?;
            self.fill_in(&mut rows, &stretch.state)?;
            next += rows.len() as u64;
            self.rows.append(&mut rows);
        }
        Ok(next)
    }

    fn is_full(&self) -> bool {
        self.rows.len() >= self.limit || self.text_bytes >= PAGE_TEXT_BYTES
    }

    /// Rows for at least the first of these items, with nothing in them of how they ran.
    fn rows_with_texts(
        &mut self,
        items: Range<u64>,
        status: ItemStatus,
    ) -> Result<Vec<ItemInfo>, Error> {
        let texts = self.reader.texts(items.clone(), self.host)?;
        let mut rows = Vec::new();
        for (index, text) in items.zip(texts) {
            self.text_bytes += text.as_ref().map_or(0, |text| text.0.len());
            rows.push(blank_row(index, text, status));
        }
        Ok(rows)
    }

    fn fill_in(&self, rows: &mut [ItemInfo], state: &ItemState) -> Result<(), Error> {
        match state {
            ItemState::Waiting { earlier_runs } => {
                if *earlier_runs > 0 {
                    runs::fill_in(rows, FAILED_RUNS, self.kind, self.host)?;
                }
                for row in rows {
                    row.attempts = Some(*earlier_runs);
                }
            }
            ItemState::Running {
                earlier_runs,
                worker_name,
                started_at,
            } => {
                for row in rows {
                    row.attempts = Some(earlier_runs + 1);
                    row.worker_name = Some(worker_name.clone());
                    row.started_at = Some(*started_at);
                }
            }
            ItemState::Failed => {
                runs::fill_in(rows, FAILED_RUNS, self.kind, self.host)?;
                for row in rows {
                    self.fill_in_final_failure(row)?;
                }
            }
            ItemState::Finished => {
                runs::fill_in(rows, FINISHED_RUNS, self.kind, self.host)?;
                let exit_codes = self.reader.exit_codes(runs::indexes_of(rows), self.host)?;
                for (row, exit_code) in rows.iter_mut().zip(exit_codes) {
                    row.exit_code = Some(exit_code);
                }
            }
        }
        Ok(())
    }

    /// Every failed item has a final failure, even one whose last run was never reported because its
    /// worker died, and one that an earlier release stored.
    fn fill_in_final_failure(&self, row: &mut ItemInfo) -> Result<(), Error> {
        let Some(failure) = self.reader.final_failure(row.index, self.host)? else {
            return Ok(());
        };
        let is_same_worker = row.worker_name.as_ref() == Some(&failure.worker_name);
        let shows_last_run = is_same_worker && row.exit_code == failure.exit_code;
        if !shows_last_run {
            *row = blank_row(row.index, row.item.take(), row.status);
        }
        row.exit_code = failure.exit_code;
        row.attempts = Some(failure.attempts);
        row.worker_name = Some(failure.worker_name);
        Ok(())
    }
}

fn blank_row(index: u64, item: Option<Text>, status: ItemStatus) -> ItemInfo {
    ItemInfo {
        index,
        item,
        status,
        exit_code: None,
        attempts: None,
        worker_name: None,
        started_at: None,
        seconds: None,
        peak_memory_bytes: None,
    }
}
