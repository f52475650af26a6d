//! Records are read and removed by range, and purged with their job.

use paceline_engine::JobKey;

use super::fixtures::{STREAM, commit, on_both, put_record, remove_records};
use crate::store::{database::Writer, handle::Store, jobs};

on_both!(
    records_are_read_by_overlap_and_removed_by_containment,
    a_deleted_job_is_purged_in_steps,
);

const DATA: [u8; 3] = [0, 255, 7];

fn records_are_read_by_overlap_and_removed_by_containment(store: &Store, writer: &mut dyn Writer) {
    let read = |range| store.records(1, STREAM, range).unwrap();
    let starts = |range| Vec::from_iter(read(range).iter().map(|record| record.range.start));
    for range in [20..30, 0..10, 10..20, 40..50] {
        commit(writer, put_record(1, range, DATA.into()));
    }
    assert_eq!(starts(9..21), [0, 10, 20]);
    assert!(starts(30..40).is_empty());
    assert_eq!(starts(0..u64::MAX), [0, 10, 20, 40]);
    assert_eq!(read(45..46)[0].data, DATA);

    commit(writer, remove_records(1, 5..45));
    assert_eq!(starts(0..100), [0, 40]);
}

fn a_deleted_job_is_purged_in_steps(store: &Store, writer: &mut dyn Writer) {
    let puts = (0..2500).flat_map(|start| put_record(1, start..start + 1, DATA.into()));
    commit(writer, puts);
    commit(writer, put_record(2, 0..1, DATA.into()));
    commit(writer, jobs::delete(JobKey(1)));

    for _ in 0..3 {
        let step = store.trash_step().unwrap();
        assert!(!step.is_empty());
        commit(writer, step);
    }
    assert!(store.trash_step().unwrap().is_empty());
    assert_eq!(store.records(1, STREAM, 0..9999).unwrap().len(), 0);
    assert_eq!(store.records(2, STREAM, 0..9999).unwrap().len(), 1);
}
