//! Runs a test on both databases, and makes the rows that tests need.

use std::{collections::BTreeMap, ops::Range};

use paceline_engine::{ChunkKey, JobKey, Lease, LeaseState, Progress, Span, WorkerKey};
use paceline_protocol::{Priority, Resources, SizeRule, Time};
use paceline_workload::{Edits, Shape};

use crate::store::{
    change::Change,
    database::Writer,
    handle::{Location, Store},
    jobs::{JobRow, Parent, StoredRules},
    records,
    value::Sql,
};

/// Makes two tests, one for each database, of each function that takes a store and its writer.
macro_rules! on_both {
    ($($behaviour:ident),* $(,)?) => {$(
        mod $behaviour {
            use $crate::store::{handle::Location, tests::fixtures::with_leader};

            #[tokio::test(flavor = "multi_thread")]
            async fn in_sqlite() {
                let folder = tempfile::tempdir().unwrap();
                with_leader(Location::Sqlite(folder.path().join("db")), super::$behaviour);
            }

            #[tokio::test(flavor = "multi_thread")]
            async fn in_postgres() {
                let server = paceline_harness::Postgres::start().await;
                with_leader(Location::Postgres(server.url()), super::$behaviour);
            }
        }
    )*};
}

pub(super) use on_both;

/// The stream of every record in these tests.
pub const STREAM: &str = "rows";

pub fn with_leader(location: Location, behaviour: impl FnOnce(&Store, &mut dyn Writer)) {
    tokio::task::block_in_place(|| {
        let store = Store::open(&location).unwrap();
        let mut writer = store.lead().unwrap().unwrap();
        behaviour(&store, &mut *writer);
    });
}

pub fn commit(writer: &mut dyn Writer, changes: impl IntoIterator<Item = Change>) {
    writer.commit(&Vec::from_iter(changes)).unwrap();
}

/// Reads a whole table, in an order that depends only on what it holds.
pub fn dump(store: &Store, table: &str) -> Vec<BTreeMap<String, Sql>> {
    let mut rows = store
        .all(&format!("SELECT * FROM {table}"), &[], |row| {
            let columns = row.columns().iter().cloned();
            Ok(columns.zip(row.values()?).collect())
        })
        .unwrap();
    rows.sort_by_cached_key(|row| format!("{row:?}"));
    rows
}

pub fn job(serial: u64, parents: &[&JobRow]) -> JobRow {
    let rules = StoredRules {
        shape: Shape::BUILT_IN,
        priority: Priority::NORMAL,
        target_seconds: 2.0,
        max_retries: 3,
        min_workers: 0,
        timeout_seconds: None,
        stall_timeout_seconds: None,
        execute_after: 0,
        labels: vec![],
        paths: vec![],
        capabilities: vec![],
        resources: vec![],
        max_running: None,
        max_starts_per_second: None,
    };
    let parents = parents.iter().map(|parent| Parent {
        serial: parent.key.0,
        job_id: parent.job_id.clone(),
        name: None,
    });
    JobRow {
        key: JobKey(serial),
        job_id: format!("job-{serial}").parse().unwrap(),
        owner: "team".parse().unwrap(),
        name: None,
        task_type: "pi".into(),
        pipeline_id: None,
        schedule_id: None,
        created_at: Time::from_micros(5),
        progress: Progress::new(Some(1_000_000_000_000_000)),
        counted: None,
        finished_at: None,
        stopped_for: 0,
        body_sha256: String::new(),
        rules,
        parents: parents.collect(),
        error: None,
    }
}

/// A lease of ten items.
pub fn lease(job: JobKey, number: u64) -> Lease {
    Lease {
        chunk: ChunkKey {
            job,
            number,
            term: 0,
        },
        worker: WorkerKey(4),
        state: LeaseState::Running { slot: 1 },
        alternative: 1,
        weight: Resources {
            cpus: 2,
            memory: 1 << 40,
            gpus: paceline_protocol::Gpus::whole(2),
        },
        devices: 1 << 63 | 1,
        is_narrowed: false,
        expected_seconds: None,
        size_rule: Some(SizeRule::Target),
        span: Span::new(10 * number, 10 * number + 10),
        time_limit_seconds: 3.0,
        since: 9,
        repeats: None,
    }
}

pub fn put_record(holder: u64, range: Range<u64>, data: Vec<u8>) -> impl Iterator<Item = Change> {
    let mut edits = Edits::default();
    edits.put(STREAM, range, data);
    records::edit(holder, edits)
}

pub fn remove_records(holder: u64, range: Range<u64>) -> impl Iterator<Item = Change> {
    let mut edits = Edits::default();
    edits.remove(STREAM, range);
    records::edit(holder, edits)
}
