//! Jobs that cannot work are refused, with the cause.

use paceline_command::TASK_TYPE;
use paceline_workload::testing::{MemoryHost, TestJob};
use serde_json::json;

#[test]
fn a_job_that_cannot_work_is_refused_with_the_cause() {
    let range = json!({"end": 3});
    for (fields, cause) in [
        (json!({}), "missing field `command`"),
        (json!({"command": []}), "command: is empty"),
        (json!({"command": " "}), "command: is empty"),
        (json!({"command": ["sleep", 1]}), "a list of strings"),
        (json!({"command": "a\0b"}), "NUL"),
        (
            json!({"command": "x".repeat(200_000)}),
            "send a script in `files`",
        ),
        (json!({"command": "echo {}"}), "{} needs items"),
        (
            json!({"command": "echo {start}", "items": ["a"]}),
            "{start} needs a `range`",
        ),
        (
            json!({"command": "echo {} {end}", "range": range}),
            "{} and {end} cannot be used together",
        ),
        (
            json!({"command": "echo {item}", "range": range}),
            "has no placeholder",
        ),
        (
            json!({"command": ["echo", "--in={items}"], "range": range}),
            "{items} stands for many",
        ),
        (
            json!({"command": ["sh", "-c", "echo {items}", "sh", "a"], "range": range}),
            "other arguments",
        ),
        (
            json!({"command": "cat <<'E'\n{}\nE", "items": ["a"]}),
            "quoted here-document",
        ),
        (
            json!({"command": "echo {}", "range": {"start": 9, "end": 2}}),
            "range: 9..2 is reversed",
        ),
        (
            json!({"command": "echo {}", "range": {"end": 1.5}}),
            "range.end: 1.5 is not a whole number",
        ),
        (
            json!({"command": "echo {}", "range": {"end": 1e30}}),
            "range.end",
        ),
        (
            json!({"command": "echo {}", "range": range, "items": []}),
            "at most one of",
        ),
        (
            json!({"command": "echo {}", "items": ["a", "b\0"]}),
            "items[1]: has a NUL",
        ),
        (
            json!({"command": "echo {}", "items": ["x".repeat(200_000)]}),
            "items[0]: is longer",
        ),
        (
            json!({"command": "echo {}", "range": range, "max_chunk_items": 0}),
            "max_chunk_items: must be at least 1",
        ),
        (
            json!({"command": "true", "env": {"A=B": ""}}),
            "\"A=\" cannot be the name",
        ),
        (
            json!({"command": "true", "cwd": "here"}),
            "cwd: \"here\" is not an absolute path",
        ),
        (
            json!({"command": "true", "files": {"../x": ""}}),
            "\"../x\" would leave its folder",
        ),
        (
            json!({"command": "true", "files": {"/x": ""}}),
            "\"/x\" would leave its folder",
        ),
        (
            json!({"command": "true", "files": {"a": "", "a/b": ""}}),
            "both a file and the folder",
        ),
        (
            json!({"command": "true", "files": {"a": "x".repeat(5 << 20)}}),
            "POST /api/uploads",
        ),
        (
            json!({"command": "true", "keepgoing": true}),
            "did you mean `keep_going`",
        ),
    ] {
        let refusal = TestJob::new(TASK_TYPE, fields, MemoryHost::default())
            .err()
            .expect(cause)
            .to_string();
        assert!(refusal.contains(cause), "{refusal:?} should say {cause:?}");
    }
}

#[test]
fn the_values_of_a_jobs_variables_are_not_shown() {
    let fields =
        json!({"command": "true", "env": {"PASSWORD": "hunter2"}, "files": {"key": "hunter2"}});
    let job = TestJob::new(TASK_TYPE, fields, MemoryHost::default()).unwrap();
    let shown = job.plan.shown().to_string();
    assert!(shown.contains("PASSWORD"), "{shown}");
    assert!(!shown.contains("hunter2"), "{shown}");
}
