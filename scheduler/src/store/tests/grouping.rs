//! A commit of many chunks needs few statements, and PostgreSQL finds each of their rows by its key.

use paceline_engine::{JobKey, Span};
use paceline_harness::Postgres;
use paceline_protocol::{Outcome, WorkerId};

use super::fixtures::{commit, lease, put_record, remove_records, with_leader};
use crate::store::{
    change::{Change, change},
    chunks::{self, Remarks},
    grouping::group,
    handle::Location,
};

const JOB: JobKey = JobKey(1);

fn group_sizes(changes: &[Change]) -> Vec<usize> {
    group(changes)
        .iter()
        .map(|group| group.changes.len())
        .collect()
}

fn insert(number: u64) -> Change {
    chunks::insert(&lease(JOB, number), &WorkerId::random(), "w")
}

fn settle(number: u64) -> Change {
    let chunk = lease(JOB, number).chunk;
    chunks::end(chunk, 11, Outcome::Finished, 10, &Remarks::default())
}

#[test]
fn interleaved_changes_need_one_statement_of_each_kind() {
    let mut changes = Vec::new();
    for number in 0..100 {
        changes.push(settle(number));
        changes.extend(put_record(JOB.0, number..number + 1, vec![7]));
        changes.push(chunks::put_span(JOB, &Span::new(number, number + 1), false));
        changes.push(chunks::remove_span(JOB, number + 1));
        changes.push(insert(number + 100));
    }
    assert_eq!(group_sizes(&changes), [100; 5]);
}

#[test]
fn sql_text_holds_back_only_writes_to_the_tables_that_it_names() {
    let mut changes = Vec::new();
    for number in 0..2 {
        changes.push(settle(number));
        changes.extend(put_record(JOB.0, number..number + 1, vec![7]));
        changes.extend(remove_records(JOB.0, 50..60));
    }
    assert_eq!(group_sizes(&changes), [2, 1, 1, 1, 1]);
}

#[test]
fn large_records_are_not_sent_all_at_once() {
    let changes: Vec<_> = (0..5)
        .flat_map(|start| put_record(JOB.0, start..start + 1, vec![0; 400_000]))
        .collect();
    assert_eq!(group_sizes(&changes), [2, 2, 1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plan_that_was_made_for_a_tiny_table_reads_only_the_rows_that_it_writes() {
    let server = Postgres::start().await;
    with_leader(Location::Postgres(server.url()), |store, writer| {
        writer
            .run_script("ALTER TABLE chunks SET (autovacuum_enabled = off)")
            .unwrap();
        commit(writer, [insert(0)]);
        writer.run_script("ANALYZE chunks").unwrap();
        commit(writer, [settle(0), settle(1)]);
        commit(writer, (1..2000).map(insert));

        // These counts cover the session's recent transactions, so only their rise is of interest.
        let note_rows_read = |name: &str| {
            change!(
                "INSERT INTO meta (name, value) SELECT ?1, (seq_tup_read + idx_tup_fetch)::text
                 FROM pg_stat_xact_user_tables WHERE relname = 'chunks'",
                name
            )
        };
        commit(
            writer,
            [
                note_rows_read("before"),
                settle(500),
                settle(1500),
                note_rows_read("after"),
            ],
        );
        let rows_read = |name| store.meta(name).unwrap().unwrap().parse::<u64>().unwrap();
        assert_eq!(rows_read("after") - rows_read("before"), 2);
    });
}
