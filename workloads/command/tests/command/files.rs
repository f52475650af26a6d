//! Files that a job sends, the folder that it runs in, and the files that it returns.

use std::{fs, io::Read};

use paceline_workload::testing::MemoryHost;
use serde_json::{json, value::to_raw_value};

use crate::rig::{Rig, printed};

/// The name and the content of each file that the job has returned.
fn returned(rig: &Rig) -> Vec<(String, Vec<u8>)> {
    let archive = rig.job.output(&[("format", "tar")]).unwrap();
    let mut files = Vec::new();
    for entry in tar::Archive::new(&archive[..]).entries().unwrap() {
        let mut entry = entry.unwrap();
        let mut content = Vec::new();
        entry.read_to_end(&mut content).unwrap();
        files.push((entry.path().unwrap().display().to_string(), content));
    }
    files
}

#[test]
fn sent_files_are_in_the_commands_folder() {
    let host = MemoryHost::default();
    let upload_id = host.add_upload(vec![b'x'; 3_000_000]);
    let files = json!({
        "run": "#!/bin/sh\ncat data/bytes; wc -c < data/large\n",
        "data/bytes": {"base64": "/wA="},
        "data/large": {"upload_id": upload_id},
    });
    assert_eq!(
        Rig::with_host(json!({"command": ["./run"], "files": files}), host).finish(),
        b"\xff\x003000000\n"
    );
}

#[test]
fn a_retry_does_not_meet_what_a_failed_attempt_did_to_the_files() {
    let script = "cat note; ls; echo spoilt > note; touch litter; [ {} = 1 ]";
    let mut rig =
        Rig::new(json!({"command": script, "range": {"end": 2}, "files": {"note": "clean\n"}}));
    assert!(rig.run(0..1).error.is_some());
    rig.run(1..2);
    assert_eq!(rig.stdout(), b"clean\nnote\n");
}

#[test]
fn a_command_runs_where_it_was_submitted_if_the_worker_has_that_folder() {
    let own = format!("{}\n", std::env::current_dir().unwrap().display());
    assert_eq!(
        printed(json!({"command": "pwd -P", "submit_dir": "/usr"})),
        "/usr\n"
    );
    assert_eq!(
        printed(json!({"command": "pwd -P", "submit_dir": "/no/such/folder"})),
        own
    );
    let script = "pwd -P; cat \"$PACELINE_FILES_DIR/a\"";
    assert_eq!(
        printed(json!({"command": script, "cwd": "/usr", "files": {"a": "sent"}})),
        "/usr\nsent"
    );
}

#[test]
fn returned_files_come_back_in_item_order() {
    let long = "n".repeat(200);
    let script = format!(
        "cd \"$PACELINE_OUTPUT_DIR\"; ls; mkdir d; printf {{}} > d/{long}{{}}; head -c {{}}00000 /dev/zero > big{{}}"
    );
    let mut rig = Rig::new(json!({"command": script, "range": {"start": 1, "end": 4}}));
    rig.run(2..3);
    rig.run(0..2);
    let expected = (1..4).flat_map(|item| {
        [
            (format!("big{item}"), vec![0; item * 100_000]),
            (format!("d/{long}{item}"), item.to_string().into_bytes()),
        ]
    });
    assert!(returned(&rig).into_iter().eq(expected));
    assert_eq!(rig.stdout(), b"");
}

#[test]
fn a_link_is_not_followed_out_of_the_output_folder() {
    let script = "cd \"$PACELINE_OUTPUT_DIR\"; ln -s /etc/passwd file; ln -s /etc folder; mkfifo pipe; echo ok > kept";
    let mut rig = Rig::new(json!({"command": script}));
    let log = rig.run(0..1).log.unwrap();
    assert!(log.contains("\"folder\" is not a regular file"));
    assert_eq!(returned(&rig), [("kept".into(), b"ok\n".into())]);

    let script =
        "rmdir \"$PACELINE_OUTPUT_DIR\"; ln -s \"$PACELINE_FILES_DIR\" \"$PACELINE_OUTPUT_DIR\"";
    let report = Rig::new(json!({"command": script})).run(0..1);
    assert!(report.error.unwrap().message.contains("no longer a folder"));
}

#[test]
fn a_worker_cannot_return_a_name_that_leaves_the_folder() {
    let rig = Rig::new(json!({"command": "true"}));
    let is_accepted = |name: &str, bytes: u64| {
        let file = json!({"name": name, "bytes": bytes, "executable": false, "modified": 0});
        let piece = json!({"returned": {"files": [file], "content": {"base64": ""}}});
        let piece = to_raw_value(&piece).unwrap();
        rig.job.plan.check(0..1, &piece).is_ok()
    };
    assert!(is_accepted("a/b", 0));
    assert!(!is_accepted("../b", 0));
    assert!(!is_accepted("/b", 0));
    assert!(!is_accepted("a/b", 1));
}

#[test]
fn a_worker_that_leaves_takes_its_folders_with_it() {
    let mut rig = Rig::new(
        json!({"command": "mkdir -p a/b; touch a/b/c; chmod 0 a/b a", "files": {"x": ""}}),
    );
    rig.finish();
    let running = rig.cache_dir.path().join("running");
    let workspaces = || fs::read_dir(&running).unwrap().count();
    assert_eq!(workspaces(), 1);
    drop(rig.slot);
    assert_eq!(workspaces(), 0);
}
