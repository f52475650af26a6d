//! One suite, run against both databases.

use paceline_engine::{ChunkKey, Ending, JobKey, Lease, Progress, Span, WorkerKey};
use paceline_harness::Postgres;
use paceline_protocol::{Outcome, Priority, Status, Time, UserName, WorkerId};
use paceline_workload::{Edits, Shape};

use super::{
    jobs::{JobFilter, JobRow, Parent, StoredRules},
    *,
};

macro_rules! on_both {
    ($($behaviour:ident),* $(,)?) => {$(
        mod $behaviour {
            use super::*;

            #[tokio::test(flavor = "multi_thread")]
            async fn in_sqlite() {
                let folder = tempfile::tempdir().unwrap();
                run(Location::Sqlite(folder.path().join("db")), super::$behaviour);
            }

            #[tokio::test(flavor = "multi_thread")]
            async fn in_postgres() {
                let server = Postgres::start().await;
                run(Location::Postgres(server.url()), super::$behaviour);
            }
        }
    )*};
}

on_both!(
    a_commit_that_fails_leaves_nothing,
    a_job_comes_back_with_its_spans_and_leases,
    records_are_read_by_overlap_and_removed_by_containment,
    a_deleted_job_is_cleared_in_steps,
    a_parent_outlives_its_retention_while_a_dependant_needs_it,
    a_newer_format_is_refused_untouched,
    a_copy_has_everything_and_needs_an_empty_target,
);

fn run(location: Location, behaviour: fn(&Store, &mut dyn Writer)) {
    tokio::task::block_in_place(|| {
        let store = Store::open(&location).unwrap();
        behaviour(&store, &mut *store.lead().unwrap().unwrap());
    });
}

fn job(serial: u64, parents: &[&JobRow]) -> JobRow {
    let rules = StoredRules {
        shape: Shape::BUILT_IN,
        priority: Priority::NORMAL,
        target_seconds: 2.0,
        max_retries: 3,
        min_workers: 0,
        timeout_seconds: None,
        execute_after: 0,
        labels: vec![],
        paths: vec![],
    };
    JobRow {
        key: JobKey(serial),
        job_id: format!("job-{serial}").parse().unwrap(),
        owner: "team".parse::<UserName>().unwrap(),
        name: None,
        task_type: "pi".into(),
        pipeline_id: None,
        schedule_id: None,
        created_at: Time::from_micros(5),
        progress: Progress::new(Some(1_000_000_000_000_000)),
        counted: None,
        finished_at: None,
        body_sha256: String::new(),
        rules,
        parents: parents
            .iter()
            .map(|it| Parent {
                serial: it.key.0,
                job_id: it.job_id.clone(),
                name: None,
            })
            .collect(),
        error: None,
    }
}

fn commit(writer: &mut dyn Writer, changes: impl IntoIterator<Item = Change>) {
    writer.commit(&Vec::from_iter(changes)).unwrap();
}

fn put_records(
    writer: &mut dyn Writer,
    holder: u64,
    ranges: impl IntoIterator<Item = std::ops::Range<u64>>,
) {
    let mut edits = Edits::default();
    ranges
        .into_iter()
        .for_each(|range| edits.put("rows", range, vec![0, 255, 7]));
    commit(writer, records::edit(holder, edits));
}

fn a_commit_that_fails_leaves_nothing(store: &Store, writer: &mut dyn Writer) {
    let first = job(1, &[]);
    let twice = jobs::insert(&first, String::new()).chain(jobs::insert(&first, String::new()));
    let changes: Vec<_> = (0..100)
        .map(|n| set_meta(&n.to_string(), ""))
        .chain(twice)
        .chain([set_meta("last", "")])
        .collect();
    assert!(writer.commit(&changes).is_err());
    assert!(store.job(&first.job_id).unwrap().is_none());
    assert_eq!(
        (store.meta("0").unwrap(), store.meta("last").unwrap()),
        (None, None)
    );
}

fn a_job_comes_back_with_its_spans_and_leases(store: &Store, writer: &mut dyn Writer) {
    let (row, worker) = (job(1, &[]), WorkerId::random());
    let progress = Progress {
        status: Status::Started,
        frontier: 1 << 49,
        chunks: 2,
        started_at: Some(9),
        ..row.progress
    };
    let lease = |number| Lease {
        chunk: ChunkKey {
            job: row.key,
            number,
        },
        worker: WorkerKey(4),
        slot: 1,
        span: Span::new(10 * number, 10 * number + 10),
        time_limit_seconds: 3.0,
        leased_at: 9,
        repeats: None,
    };
    let remarks = chunks::Remarks {
        seconds: Some(0.5),
        error: None,
        log: Some("nul \0 ? $1".into()),
    };
    commit(
        writer,
        jobs::insert(&row, "{}".into()).chain(jobs::set_progress(row.key, progress)),
    );
    commit(
        writer,
        [0, 1].map(|number| chunks::insert(&lease(number), &worker, "w")),
    );
    commit(
        writer,
        [chunks::settle(
            lease(0).chunk,
            11,
            Outcome::Partial,
            4,
            &remarks,
        )],
    );
    commit(
        writer,
        [
            chunks::put_span(row.key, &Span::new(5, 10), false),
            chunks::put_span(row.key, &Span::new(4, 5), true),
        ],
    );

    let mut live = Vec::new();
    store.each_live_job(|row| live.push(row.progress)).unwrap();
    assert_eq!(live, [progress]);
    assert_eq!(store.leases().unwrap(), [lease(1)]);
    assert_eq!(store.live_spans().unwrap(), [(row.key, Span::new(5, 10))]);
    assert_eq!(store.missing_spans(row.key).unwrap().len(), 2);
    assert!(
        store.was_submitted(lease(0).chunk, &worker).unwrap()
            && !store.was_submitted(lease(1).chunk, &worker).unwrap()
    );
    assert_eq!(
        store.chunks(row.key, 0, None, true, 1).unwrap()[0]
            .log
            .as_deref(),
        Some("nul \u{fffd} ? $1")
    );
    let count = |status| {
        store
            .jobs(
                JobFilter {
                    status: Some(status),
                    ..JobFilter::default()
                },
                10,
            )
            .unwrap()
            .len()
    };
    assert_eq!((count(Status::Started), count(Status::Queued)), (1, 0));
}

fn records_are_read_by_overlap_and_removed_by_containment(store: &Store, writer: &mut dyn Writer) {
    put_records(writer, 1, [20..30, 0..10, 10..20, 40..50]);
    let starts = |range| {
        Vec::from_iter(
            store
                .records(1, "rows", range)
                .unwrap()
                .iter()
                .map(|it| it.range.start),
        )
    };
    assert_eq!(
        (starts(9..21), starts(30..40), starts(0..u64::MAX)),
        (vec![0, 10, 20], vec![], vec![0, 10, 20, 40])
    );
    assert_eq!(
        store.records(1, "rows", 45..46).unwrap()[0].data,
        [0, 255, 7]
    );
    let mut edits = Edits::default();
    edits.remove("rows", 5..45);
    commit(writer, records::edit(1, edits));
    assert_eq!(starts(0..100), [0, 40]);
}

fn a_deleted_job_is_cleared_in_steps(store: &Store, writer: &mut dyn Writer) {
    put_records(writer, 1, (0..2500).map(|start| start..start + 1));
    put_records(writer, 2, std::iter::once(0..1));
    commit(writer, jobs::delete(JobKey(1)));
    let steps =
        std::iter::from_fn(|| Some(store.trash_step().unwrap()).filter(|step| !step.is_empty()));
    assert_eq!(steps.map(|step| commit(writer, step)).count(), 3);
    assert_eq!(
        [1, 2].map(|holder| store.records(holder, "rows", 0..9999).unwrap().len()),
        [0, 1]
    );
}

fn a_parent_outlives_its_retention_while_a_dependant_needs_it(
    store: &Store,
    writer: &mut dyn Writer,
) {
    let parent = job(1, &[]);
    let child = job(2, &[&parent]);
    commit(
        writer,
        jobs::insert(&parent, String::new()).chain(jobs::insert(&child, String::new())),
    );
    commit(writer, [jobs::end(parent.key, 10, Ending::Failed)]);
    let expired = || store.expired_jobs(Time::from_micros(15), 10).unwrap().len();
    assert_eq!(expired(), 0);
    commit(
        writer,
        [jobs::end(child.key, 20, Ending::ParentFailed(parent.key))],
    );
    assert_eq!(expired(), 1);
    assert_eq!(store.jobs_ended_by(parent.key).unwrap(), [child.key]);
    assert_eq!(
        store.job(&child.job_id).unwrap().unwrap().error.unwrap(),
        "its parent job-1 failed"
    );
}

fn a_newer_format_is_refused_untouched(store: &Store, writer: &mut dyn Writer) {
    commit(writer, [set_meta("format", "99")]);
    assert!(matches!(store.lead(), Err(Error::Unusable(cause)) if cause.contains("format 99")));
    assert_eq!(store.meta("format").unwrap().unwrap(), "99");
}

fn a_copy_has_everything_and_needs_an_empty_target(store: &Store, writer: &mut dyn Writer) {
    commit(writer, jobs::insert(&job(1, &[]), "plan".into()));
    put_records(writer, 1, [0..1, 1..2]);
    let folder = tempfile::tempdir().unwrap();
    let target = Store::open(&Location::Sqlite(folder.path().join("copy"))).unwrap();
    assert_eq!(copy(store, &target).unwrap(), 4);
    assert_eq!(target.whole_job(JobKey(1)).unwrap().unwrap().1.plan, "plan");
    assert_eq!(
        target.records(1, "rows", 0..9).unwrap(),
        store.records(1, "rows", 0..9).unwrap()
    );
    assert!(
        copy(store, &target)
            .unwrap_err()
            .to_string()
            .contains("already holds")
    );
}
