//! An idle SQLite writer gives the space of deleted rows back to the disk.

use paceline_harness::bytes_in;

use super::fixtures::{commit, put_record, remove_records};
use crate::store::{
    database::{Database, Writer},
    handle::{Location, Store},
    sqlite::Sqlite,
};

const MIB: usize = 1 << 20;

/// More empty commits than releasing the test's pages can need, at one step for each.
const IDLE_COMMITS: usize = 20;

fn stay_idle(writer: &mut dyn Writer) {
    for _ in 0..IDLE_COMMITS {
        writer.commit(&[]).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn space_comes_back_after_a_reader_has_held_the_log() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let store = Store::open(&Location::Sqlite(path.clone())).unwrap();
    let mut writer = store.lead().unwrap().unwrap();
    for start in 0..50 {
        commit(
            &mut *writer,
            put_record(1, start..start + 1, vec![7; 100_000]),
        );
    }

    let backup = Sqlite::new(&path).snapshot().unwrap();
    commit(&mut *writer, remove_records(1, 0..50));
    stay_idle(&mut *writer);
    assert!(bytes_in(folder.path()) > 4 * MIB);

    drop(backup);
    stay_idle(&mut *writer);
    assert!(bytes_in(folder.path()) < MIB);
}
