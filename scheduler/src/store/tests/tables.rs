//! Each of the smaller tables gives back what was stored in it.

use paceline_engine::WorkerKey;
use paceline_protocol::{
    PipelineId, Role, ScheduleId, Status, Time, TokenId, TokenInfo, UploadId, UserInfo, UserName,
    WorkerId,
};
use serde_json::json;

use super::fixtures::{commit, job, on_both};
use crate::store::{
    blobs,
    database::Writer,
    handle::Store,
    jobs,
    pipelines::{self, PipelineRow},
    schedules::{self, Definition, ScheduleRow},
    uploads::{self, Upload},
    users::{self, TokenRow},
    workers::{self, WorkerRow},
    xcom::{self, Place},
};

on_both!(every_kind_of_row_comes_back);

/// The checks share one database, because PostgreSQL is slow to start.
fn every_kind_of_row_comes_back(store: &Store, writer: &mut dyn Writer) {
    check_users(store, writer);
    check_tokens(store, writer);
    check_workers(store, writer);
    check_pipelines(store, writer);
    check_schedules(store, writer);
    check_uploads(store, writer);
    check_xcom(store, writer);

    commit(writer, users::delete(&owner()));
    assert!(store.users().unwrap().is_empty());
    assert!(store.pipelines(None, None, 10).unwrap().is_empty());
    assert_eq!(store.count_schedules(&owner()).unwrap(), 0);
}

fn owner() -> UserName {
    "team".parse().unwrap()
}

fn at(micros: i64) -> Time {
    Time::from_micros(micros)
}

fn check_users(store: &Store, writer: &mut dyn Writer) {
    let user = UserInfo {
        name: owner(),
        weight: 1.5,
        max_slots: Some(2),
        max_queued_jobs: Some(3),
        max_stored_bytes: Some(1 << 40),
        stored_bytes: 0,
        created_at: at(4),
    };
    commit(
        writer,
        [users::put(&user), users::set_ended(&owner(), [5, 6, 7])],
    );
    assert_eq!(json!(store.users().unwrap()), json!([[user, [5, 6, 7]]]));
}

fn check_tokens(store: &Store, writer: &mut dyn Writer) {
    let info = TokenInfo {
        users: Some(vec!["team".parse().unwrap()]),
        token_id: TokenId::random(),
        name: "team".parse().unwrap(),
        role: Role::Worker,
        created_at: at(1),
        expires_at: Some(at(2)),
    };
    let token = TokenRow {
        info,
        sha256: "hash".into(),
        built_in: true,
    };
    commit(writer, [users::insert_token(&token)]);
    let stored = store.tokens().unwrap().remove(0);
    assert_eq!(json!(stored.info), json!(token.info));
    assert_eq!(stored.sha256, "hash");
    assert!(stored.built_in);
}

fn check_workers(store: &Store, writer: &mut dyn Writer) {
    let registration = json!({"name": "w", "slots": 2, "task_types": ["pi"]});
    let worker = WorkerRow {
        token_id: Some(TokenId::random()),
        key: WorkerKey(1),
        worker_id: WorkerId::random(),
        registration: serde_json::from_value(registration).unwrap(),
        registered_at: at(1),
        draining: true,
    };
    commit(writer, [workers::put(&worker)]);
    let stored = store.workers().unwrap().remove(0);
    assert_eq!(stored.key, worker.key);
    assert_eq!(stored.worker_id, worker.worker_id);
    assert_eq!(json!(stored.registration), json!(worker.registration));
    assert_eq!(stored.token_id, worker.token_id);
    assert!(stored.draining);
}

fn check_pipelines(store: &Store, writer: &mut dyn Writer) {
    let id = PipelineId::random();
    let pipeline = PipelineRow {
        serial: 2,
        pipeline_id: id.clone(),
        owner: owner(),
        name: Some("nightly".into()),
        schedule_id: None,
        created_at: at(1),
        body_sha256: "hash".into(),
    };
    let mut member = job(3, &[]);
    member.pipeline_id = Some(id.clone());
    member.progress.status = Status::Queued;
    commit(writer, [pipelines::insert(&pipeline)]);
    commit(writer, jobs::insert(&member, "plan".into()));

    assert_eq!(store.pipeline(&id).unwrap().unwrap().name, pipeline.name);
    assert_eq!(
        store.pipelines(Some(owner()), Some(3), 10).unwrap().len(),
        1
    );
    assert_eq!(
        store.pipeline_counts(&id).unwrap(),
        [(Status::Queued, 1)].into()
    );
    let (_, data) = store.whole_job(member.key).unwrap().unwrap();
    assert_eq!(data.plan, "plan");
}

fn check_schedules(store: &Store, writer: &mut dyn Writer) {
    assert_eq!(store.next_schedule_time().unwrap(), None);
    let id = ScheduleId::random();
    let schedule = ScheduleRow {
        serial: 4,
        schedule_id: id.clone(),
        owner: owner(),
        created_at: at(1),
        next_run_at: Some(at(20)),
        queued_runs: 0,
        last_run_at: Some(at(10)),
        last_error: None,
        definition: Definition::default(),
    };
    commit(writer, [schedules::put(&schedule)]);

    assert_eq!(
        store.schedule(&id).unwrap().unwrap().last_run_at,
        Some(at(10))
    );
    assert_eq!(store.schedules(None, None, 10).unwrap().len(), 1);
    assert_eq!(store.count_schedules(&owner()).unwrap(), 1);
    assert_eq!(store.next_schedule_time().unwrap(), Some(at(20)));
    assert_eq!(store.due_schedules(at(20)).unwrap(), [id]);
    assert!(!store.schedule_is_running(&schedule).unwrap());
}

fn check_uploads(store: &Store, writer: &mut dyn Writer) {
    let id = UploadId::random();
    let old = Upload {
        serial: 5,
        upload_id: id.clone(),
        owner: owner(),
        bytes: 99,
        sha256: None,
        blob_name: Some("old".into()),
    };
    commit(
        writer,
        [
            uploads::begin(5, &owner()),
            uploads::put(&old),
            uploads::renew(&id, true),
        ],
    );
    assert_eq!(store.upload(&id).unwrap().unwrap().bytes, 99);
    assert_eq!(store.stored_bytes().unwrap(), [(owner(), 99)]);
    let unused_before = |time| store.unused_uploads(time, 10).unwrap().len();
    let later = at(Time::now().micros() + 1_000_000);
    assert_eq!(unused_before(later), 1);

    let new = Upload {
        serial: 6,
        blob_name: Some("new".into()),
        ..old.clone()
    };
    commit(writer, uploads::replace(&old, &new));
    assert!(store.is_blob_used("new").unwrap() && !store.is_blob_used("old").unwrap());
    assert_eq!(store.blobs_in_trash("", 10).unwrap(), ["old"]);
    assert_eq!(
        unused_before(at(1)),
        0,
        "it is kept for as long as the old one was"
    );

    commit(
        writer,
        [uploads::keep(3, &id), blobs::remove_from_trash("old")],
    );
    assert!(store.upload_is_used_by(&id, 3).unwrap());
    assert_eq!(unused_before(later), 0);
    assert!(store.blobs_in_trash("", 10).unwrap().is_empty());

    // An upload uses the blob "new" and none uses "old", so only "old" stays in the trash.
    for name in ["old", "new"] {
        let changes = [
            blobs::add_to_trash(name),
            blobs::remove_from_trash_if_used(name),
        ];
        commit(writer, changes);
    }
    assert_eq!(store.blobs_in_trash("", 10).unwrap(), ["old"]);
}

fn check_xcom(store: &Store, writer: &mut dyn Writer) {
    let place = |key: &str| Place {
        owner: owner(),
        namespace: "space".into(),
        key: key.into(),
    };
    let changes = [
        xcom::put(place("kept"), "[1]".into(), None),
        xcom::put(place("expired"), "2".into(), Some(at(1))),
        xcom::put(place("deleted"), "3".into(), None),
        xcom::delete(place("deleted")),
        xcom::delete(place("absent")),
    ];
    commit(writer, changes);
    assert_eq!(store.xcom(&place("kept")).unwrap().unwrap(), "[1]");
    let keys = store.xcom_keys(&place(""), 10).unwrap();
    assert_eq!(keys.len(), 1);
    assert_eq!(keys[0].key, "kept");
    assert_eq!(keys[0].bytes, 3);

    assert_eq!(store.count_xcom(&owner()).unwrap(), 2);
    commit(writer, store.expire_xcom(at(1), 10).unwrap());
    assert_eq!(store.count_xcom(&owner()).unwrap(), 1);
}
