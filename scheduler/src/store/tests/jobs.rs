//! Jobs, with their chunks and spans, come back as they were stored.

use paceline_engine::{Ending, Progress, Span};
use paceline_protocol::{Outcome, Status, Time, UploadId, WorkerId};

use super::fixtures::{commit, job, lease, on_both};
use crate::store::{
    chunks::{self, Remarks},
    database::Writer,
    handle::Store,
    jobs::{self, JobFilter},
    uploads,
};

on_both!(
    a_job_comes_back_with_its_spans_and_leases,
    a_parent_outlives_its_retention_while_a_dependant_needs_it,
    only_small_finished_jobs_are_read_whole_in_a_list,
    an_upload_is_used_for_the_owners_of_the_jobs_that_keep_it,
);

fn a_job_comes_back_with_its_spans_and_leases(store: &Store, writer: &mut dyn Writer) {
    let row = job(1, &[]);
    let progress = Progress {
        status: Status::Started,
        frontier: 1 << 49,
        chunks: 2,
        started_at: Some(9),
        ..row.progress
    };
    commit(writer, jobs::insert(&row, "{}".into()));
    commit(writer, jobs::set_progress(row.key, progress));

    let worker = WorkerId::random();
    let submitted = lease(row.key, 0);
    let running = lease(row.key, 1);
    let remarks = Remarks {
        seconds: Some(0.5),
        error: None,
        log: Some("nul \0 ? $1".into()),
    };
    let changes = [
        chunks::insert(&submitted, &worker, "w"),
        chunks::insert(&running, &worker, "w"),
        chunks::end(submitted.chunk, 11, Outcome::Partial, 4, &remarks),
        chunks::put_span(row.key, &Span::new(5, 10), false),
        chunks::put_span(row.key, &Span::new(4, 5), true),
    ];
    commit(writer, changes);

    let mut live = Vec::new();
    store.each_live_job(|row| live.push(row.progress)).unwrap();
    assert_eq!(live, [progress]);
    assert_eq!(count_jobs(store, Status::Started), 1);
    assert_eq!(count_jobs(store, Status::Queued), 0);

    assert_eq!(store.live_spans().unwrap(), [(row.key, Span::new(5, 10))]);
    assert_eq!(store.missing_spans(row.key).unwrap().len(), 2);

    assert!(store.was_submitted(submitted.chunk, &worker).unwrap());
    assert!(!store.was_submitted(running.chunk, &worker).unwrap());
    assert_eq!(store.leases().unwrap(), [running]);
    let with_logs = store.chunks(row.key, 0, None, true, 1).unwrap();
    assert_eq!(with_logs[0].outcome, Outcome::Partial);
    assert_eq!(with_logs[0].log.as_deref(), Some("nul \u{fffd} ? $1"));
    let without_logs = store.chunks(row.key, 0, None, false, 1).unwrap();
    assert_eq!(without_logs[0].log, None);
}

fn count_jobs(store: &Store, status: Status) -> usize {
    let filter = JobFilter {
        status: Some(status),
        ..JobFilter::default()
    };
    store.jobs(filter, 10).unwrap().len()
}

fn a_parent_outlives_its_retention_while_a_dependant_needs_it(
    store: &Store,
    writer: &mut dyn Writer,
) {
    let count_expired = || store.expired_jobs(Time::from_micros(15), 10).unwrap().len();
    let parent = job(1, &[]);
    let child = job(2, &[&parent]);
    commit(writer, jobs::insert(&parent, String::new()));
    commit(writer, jobs::insert(&child, String::new()));

    commit(
        writer,
        [jobs::end(parent.key, parent.progress, 10, Ending::Failed)],
    );
    assert_eq!(count_expired(), 0);

    let ending = Ending::ParentFailed(parent.key);
    commit(writer, [jobs::end(child.key, child.progress, 20, ending)]);
    assert_eq!(count_expired(), 1);
    let ended = store.jobs_ended_by(&[parent.key]).unwrap();
    assert_eq!(ended, [(child.key, parent.key)].into());
    let stored_child = store.job(&child.job_id).unwrap().unwrap();
    assert_eq!(stored_child.error.unwrap(), "its parent job-1 failed");
}

fn only_small_finished_jobs_are_read_whole_in_a_list(store: &Store, writer: &mut dyn Writer) {
    let cases = [
        (10, 10, Ending::Finished),
        (100_000, 10, Ending::Finished),
        (10, 100_000, Ending::Finished),
        (10, 10, Ending::Failed),
    ];
    let mut ids = Vec::new();
    for (serial, (plan_bytes, result_bytes, ending)) in (1..).zip(cases) {
        let row = job(serial, &[]);
        commit(writer, jobs::insert(&row, "x".repeat(plan_bytes)));
        let result = jobs::set_result(row.key, &"x".repeat(result_bytes).into());
        commit(
            writer,
            [result, jobs::end(row.key, row.progress, 10, ending)],
        );
        ids.push(row.job_id);
    }
    let small = store.small_finished_jobs(&ids).unwrap();
    let small_ids: Vec<_> = small.into_iter().map(|(row, _)| row.job_id).collect();
    assert_eq!(small_ids, ids[..1]);
}

fn an_upload_is_used_for_the_owners_of_the_jobs_that_keep_it(
    store: &Store,
    writer: &mut dyn Writer,
) {
    let row = job(1, &[]);
    let kept = UploadId::random();
    commit(writer, jobs::insert(&row, String::new()));
    commit(writer, [uploads::keep(row.key.0, &kept)]);
    assert!(store.upload_is_used_for(&kept, &row.owner).unwrap());
    assert!(
        !store
            .upload_is_used_for(&UploadId::random(), &row.owner)
            .unwrap()
    );
    assert!(
        !store
            .upload_is_used_for(&kept, &"other".parse().unwrap())
            .unwrap()
    );
    commit(writer, jobs::delete(row.key));
    assert!(!store.upload_is_used_for(&kept, &row.owner).unwrap());
}
