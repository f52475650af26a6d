//! A commit is atomic, and has the result of its changes in order.

use paceline_engine::{ChunkKey, JobKey, Span};
use paceline_protocol::{Outcome, WorkerId};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::fixtures::{STREAM, commit, dump, job, lease, on_both, put_record, remove_records};
use crate::store::{
    change::{Change, Statement, change},
    chunks::{self, Remarks},
    database::Writer,
    grouping,
    handle::{Location, Store},
    jobs, records,
    schema::set_meta,
};

on_both!(
    a_commit_that_fails_leaves_nothing,
    a_chunk_that_is_inserted_twice_fails_its_commit,
    grouped_changes_have_the_result_of_changes_in_order,
);

fn a_commit_that_fails_leaves_nothing(store: &Store, writer: &mut dyn Writer) {
    let row = job(1, &[]);
    let mut changes: Vec<_> = (0..100).map(|n| set_meta(&n.to_string(), "")).collect();
    changes.extend(jobs::insert(&row, String::new()));
    changes.extend(jobs::insert(&row, String::new()));
    changes.push(set_meta("last", ""));

    assert!(writer.commit(&changes).is_err());
    assert!(store.job(&row.job_id).unwrap().is_none());
    assert_eq!(store.meta("0").unwrap(), None);
    assert_eq!(store.meta("last").unwrap(), None);
}

fn a_chunk_that_is_inserted_twice_fails_its_commit(store: &Store, writer: &mut dyn Writer) {
    let worker = WorkerId::random();
    let inserts =
        [0, 1, 1, 2].map(|number| chunks::insert(&lease(JobKey(1), number), &worker, "w"));

    assert!(writer.commit(&inserts).is_err());
    assert_eq!(store.leases().unwrap(), []);
}

fn grouped_changes_have_the_result_of_changes_in_order(store: &Store, writer: &mut dyn Writer) {
    const TABLES: [&str; 3] = ["chunks", "spans", "records"];
    let mut result_of = |commits: &[Vec<Change>]| {
        commit(
            writer,
            TABLES.map(|table| change!(format!("DELETE FROM {table}"))),
        );
        for changes in commits {
            writer.commit(changes).unwrap();
        }
        TABLES.map(|table| dump(store, table))
    };

    for seed in 0..40 {
        let mut generator = Generator::new(seed);
        let commits = [generator.changes(120), generator.changes(120)];
        assert!(grouping::group(&commits[0]).len() < commits[0].len());
        let ungrouped = commits
            .each_ref()
            .map(|changes| changes.iter().map(as_text).collect());
        assert_eq!(result_of(&commits), result_of(&ungrouped), "seed {seed}");
    }
}

/// The same change as SQL text, which is never grouped or moved.
fn as_text(change: &Change) -> Change {
    Change {
        statement: Statement::Text(change.sql().to_owned().into()),
        args: change.args.clone(),
    }
}

/// Makes random changes to so few rows that many touch the same one.
struct Generator {
    random: StdRng,
    /// The number of the next chunk to insert.
    next_chunk: u64,
}

impl Generator {
    fn new(seed: u64) -> Self {
        Self {
            random: StdRng::seed_from_u64(seed),
            next_chunk: 0,
        }
    }

    fn changes(&mut self, count: usize) -> Vec<Change> {
        let mut changes = Vec::new();
        while changes.len() < count {
            self.add_change(&mut changes);
        }
        changes
    }

    fn add_change(&mut self, changes: &mut Vec<Change>) {
        let job = JobKey(self.random.random_range(1..=2));
        let end = self.random.random_range(5..12);
        let start = end - self.random.random_range(1..=5);
        // This may be a chunk that is inserted only later.
        let number = (self.next_chunk + 2).saturating_sub(self.random.random_range(0..8));
        let chunk = ChunkKey {
            job,
            number,
            term: 0,
        };
        match self.random.random_range(0..100) {
            0..20 => changes.push(self.insert_chunk(job)),
            20..45 => changes.push(self.settle(chunk)),
            45..60 => changes.push(chunks::put_span(
                job,
                &Span::new(start, end),
                self.random.random(),
            )),
            60..70 => changes.push(chunks::remove_span(job, end)),
            70..85 => changes.extend(put_record(job.0, start..end, vec![0, self.random.random()])),
            85..90 => changes.push(records::delete(job.0, STREAM.into(), end)),
            90..92 => changes.extend(remove_records(job.0, start..end)),
            92..94 => changes.push(chunks::revive_spans(job)),
            94..96 => changes.extend(chunks::trim(ChunkKey {
                term: 0,
                job,
                number: chunks::HISTORY + 1000,
            })),
            96..98 => changes.push(change!(
                "DELETE FROM chunks WHERE job = ?1 AND number <= ?2",
                job,
                number
            )),
            _ => changes.push(jobs::set_error(job, "a change to another table")),
        }
    }

    fn insert_chunk(&mut self, job: JobKey) -> Change {
        let mut lease = lease(job, self.next_chunk);
        self.next_chunk += 1;
        lease.repeats = self.sometimes(7);
        chunks::insert(&lease, &WorkerId::random(), "w")
    }

    fn settle(&mut self, chunk: ChunkKey) -> Change {
        let remarks = Remarks {
            seconds: self.sometimes(0.25),
            error: None,
            log: self.sometimes("{\"a\", NULL} \\ é".into()),
        };
        let done = self.random.random_range(0..1000);
        chunks::end(chunk, 11, Outcome::Partial, done, &remarks)
    }

    fn sometimes<T>(&mut self, value: T) -> Option<T> {
        self.random.random_bool(0.5).then_some(value)
    }
}

#[test]
fn only_a_temporary_file_commits_without_waiting_for_the_disk() {
    const OFF: u8 = 0;
    const FULL: u8 = 2;
    let folder = tempfile::tempdir().unwrap();
    let kept = Location::Sqlite(folder.path().join("kept"));
    let temporary = Location::TemporarySqlite(folder.path().join("temporary"));
    for (location, expected) in [(kept, FULL), (temporary, OFF)] {
        let mut writer = Store::open(&location).unwrap().lead().unwrap().unwrap();
        // A writer gives no rows, so a constraint does the comparing.
        let compare = format!(
            "CREATE TABLE setting (level CHECK (level = {expected}));
             INSERT INTO setting SELECT * FROM pragma_synchronous"
        );
        writer.run_script(&compare).unwrap();
    }
}
