//! What a worker and its interpreters say to each other.
//!
//! `paceline._messages`, in the Python package, declares the same messages, and the tests of both
//! sides read the examples in `tests/messages.json`. A worker and a package of different releases
//! work together for as long as [`PROTOCOL`] is the same.

use std::collections::BTreeMap;

use paceline_protocol::{Base64, ChunkError, ChunkId, UploadId, Upstream};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::wire::Block;

/// Rises when this crate and the package can no longer understand each other.
pub const PROTOCOL: &str = "1";

/// The argument that an interpreter is started with.
#[derive(Serialize)]
pub struct SetUp<'a> {
    pub protocol: &'a str,
    /// The hooks to call after an item has succeeded, each as `MODULE:FUNCTION`.
    pub on_success: &'a [String],
    /// The hooks to call after an item has failed.
    pub on_failure: &'a [String],
    /// The worker's working folder, which hooks may be imported from.
    pub folder: &'a str,
    /// Asks for [`Reply::Timed`], which an older worker would not understand. An older package
    /// ignores this.
    pub wants_times: bool,
}

/// One line from the worker to an interpreter.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Message<'a> {
    Request(Request<'a>),
    /// Start no further item of this chunk. It is written as `null`, and has no reply.
    TimeIsUp,
}

/// Asks an interpreter to run a chunk.
#[derive(Serialize)]
pub struct Request<'a> {
    pub job: &'a Job,
    /// The folder that holds the job's files.
    pub files: String,
    /// A job that runs once has none.
    pub items: Option<Items<'a>>,
    pub start: u64,
    pub end: u64,
    pub time_limit_seconds: f64,
    pub attempt: u32,
    /// How another interpreter died on item `start`. With this, only the failure hooks are called.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub died: Option<&'a str>,
}

/// What is the same in every request for one job.
#[derive(Serialize)]
pub struct Job {
    /// Tells this job from the one before it: no other job has a chunk with this id.
    pub key: ChunkId,
    pub function: Function,
    /// The version of the Python that pickled the function.
    pub python_version: String,
    pub max_result_bytes: u64,
    /// The environment variables that tell the function of its job.
    pub variables: BTreeMap<String, String>,
    pub parents: Vec<Parent>,
    /// A zip to import from.
    pub modules: Option<UploadId>,
    /// The function takes all of a chunk's items at once.
    pub batches: bool,
    /// Results may be stored as runs of numbers.
    pub result_runs: bool,
    /// What the interpreter's environment was built from, without any passwords.
    pub requirements: Vec<String>,
}

/// A pickled function: in the message if it is small, and otherwise in a file.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Function {
    Inline { base64: Base64 },
    File { path: String },
}

/// A chunk's items.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Items<'a> {
    /// Item number n of the job is `start + n × step`.
    Range { start: i64, step: i64 },
    /// The frames of the chunk's first items.
    Inline { base64: &'a Base64 },
    /// A file with the frame of the chunk's first item.
    File { path: String },
    /// The first blocks that overlap the chunk.
    Blocks { blocks: &'a [Block] },
}

/// The answer to an interpreter's request for an upload.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fetched {
    Path(String),
    Error(String),
}

/// One parent of the job.
#[derive(Serialize)]
pub struct Parent {
    #[serde(flatten)]
    pub upstream: Upstream,
    /// A file with the frames of a python job's results, if its `result` does not quote them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
}

/// One line from an interpreter to the worker. The items' results do not travel in these.
#[derive(Debug, PartialEq, Deserialize)]
#[serde(from = "ReplyFields")]
pub enum Reply {
    /// The function is loaded and the first item starts. [`Reply::Ended`] follows.
    Loaded,
    /// The interpreter's modules or files have changed, so it ran nothing and must be replaced.
    Stale,
    Timed(Timed),
    Ended(Ended),
}

/// An item that took 10 ms or more has finished.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct Timed {
    pub index: u64,
    pub seconds: f64,
    /// The time of the quicker items between the last such item and this one.
    pub seconds_before: f64,
}

/// How a request ended.
#[derive(Debug, Default, PartialEq)]
pub struct Ended {
    /// What loading the function raised, or the item after the finished ones.
    pub error: Option<Raised>,
    /// The result of a job that runs once, if JSON can say it briefly.
    pub value: Value,
}

/// A [`Reply`] as it is written.
#[derive(Default, Deserialize)]
#[serde(default)]
struct ReplyFields {
    is_last: bool,
    is_stale: bool,
    timed: Option<Timed>,
    error: Option<Raised>,
    value: Value,
}

impl From<ReplyFields> for Reply {
    fn from(fields: ReplyFields) -> Self {
        if fields.is_stale {
            return Self::Stale;
        }
        if let Some(timed) = fields.timed {
            return Self::Timed(timed);
        }
        if !fields.is_last {
            return Self::Loaded;
        }
        Self::Ended(Ended {
            error: fields.error,
            value: fields.value,
        })
    }
}

/// An exception that the interpreter caught.
#[derive(Debug, PartialEq, Deserialize)]
pub struct Raised {
    /// The exception in one line.
    pub message: String,
    pub detail: ExceptionDetail,
    /// Whether it shows that a library, a program or disk space is missing here.
    #[serde(default)]
    pub suspects_worker: bool,
}

/// What the caller needs to raise an exception again. It becomes the `detail` of a failure.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct ExceptionDetail {
    #[serde(rename = "type")]
    pub class: String,
    pub traceback: String,
    /// The exception's pickle in base64, if it has a small one.
    pub pickle: Option<String>,
    /// The item's `repr`, cut short.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub item: Option<String>,
}

impl Raised {
    /// The item's failure. Its `stderr` is what the chunk has printed, and then the traceback.
    pub fn into_error(self, printed: String) -> ChunkError {
        ChunkError {
            stderr: Some(printed + &self.detail.traceback),
            detail: json!(self.detail),
            suspects_worker: self.suspects_worker,
            ..ChunkError::item(self.message)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example(kind: &str, name: &str) -> Value {
        let examples: Value =
            serde_json::from_str(include_str!("../../tests/messages.json")).unwrap();
        examples[kind].get(name).unwrap().clone()
    }

    fn reply(name: &str) -> Reply {
        serde_json::from_value(example("Reply", name)).unwrap()
    }

    fn job(function: Function, parents: Vec<Parent>) -> Job {
        Job {
            key: "7-1".parse().unwrap(),
            function,
            python_version: "3.12".into(),
            max_result_bytes: 1000,
            variables: [("PACELINE_JOB_ID".into(), "child".into())].into(),
            parents,
            modules: None,
            batches: false,
            result_runs: false,
            requirements: vec![],
        }
    }

    fn parent(job_id: &str, name: Option<&str>, path: Option<&str>) -> Parent {
        let upstream = Upstream {
            job_id: job_id.parse().unwrap(),
            name: name.map(String::from),
            task_type: "python".into(),
            result: json!({"runs_once": true}),
        };
        Parent {
            upstream,
            path: path.map(String::from),
        }
    }

    fn request<'a>(job: &'a Job, items: Option<Items<'a>>, died: Option<&'a str>) -> Value {
        json!(Message::Request(Request {
            job,
            files: "/job/files".into(),
            items,
            start: 4,
            end: 6,
            time_limit_seconds: 1.5,
            attempt: 2,
            died,
        }))
    }

    #[test]
    fn the_set_up_is_written_as_the_package_reads_it() {
        let set_up = SetUp {
            protocol: PROTOCOL,
            on_success: &["hooks:note".into()],
            on_failure: &[],
            folder: "/work",
            wants_times: true,
        };
        assert_eq!(json!(set_up), example("SetUp", "with_a_hook"));
    }

    #[test]
    fn messages_are_written_as_the_package_reads_them() {
        let bytes = Base64(b"abc".into());
        let base64 = bytes.clone();
        let job_without_parents = job(Function::Inline { base64 }, vec![]);
        let check = |name, items, died| {
            let written = request(&job_without_parents, Some(items), died);
            assert_eq!(written, example("Message", name));
        };
        check("range", Items::Range { start: 9, step: -3 }, None);
        check("inline_items", Items::Inline { base64: &bytes }, None);
        let path = "/job/fetched/item".into();
        check("died_on_a_large_item", Items::File { path }, Some("killed"));

        let parents = vec![
            parent("small", Some("extract"), None),
            parent("large", None, Some("/job/fetched/parent-1")),
        ];
        let path = "/job/fetched/function".into();
        let job_with_parents = job(Function::File { path }, parents);
        let written = request(&job_with_parents, None, None);
        assert_eq!(written, example("Message", "runs_once"));

        assert_eq!(json!(Message::TimeIsUp), example("Message", "time_is_up"));
    }

    #[test]
    fn a_batch_of_blocks_is_written_as_the_package_reads_it() {
        let base64 = Base64(b"abc".into());
        let job = Job {
            modules: "ab".repeat(32).parse().ok(),
            batches: true,
            result_runs: true,
            requirements: vec!["numpy==2.1".into()],
            ..job(Function::Inline { base64 }, vec![])
        };
        let blocks = &[Block {
            start: 0,
            count: 5,
            upload_id: "cd".repeat(32).parse().unwrap(),
        }];
        let written = request(&job, Some(Items::Blocks { blocks }), None);
        assert_eq!(written, example("Message", "batch_of_blocks"));
    }

    #[test]
    fn answers_about_uploads_are_written_as_the_package_reads_them() {
        let found = Fetched::Path("/cache/file".into());
        assert_eq!(json!(found), example("Fetched", "found"));
        let refused = Fetched::Error("there is no such upload".into());
        assert_eq!(json!(refused), example("Fetched", "refused"));
    }

    #[test]
    fn replies_are_read_as_the_package_writes_them() {
        assert_eq!(reply("loaded"), Reply::Loaded);
        assert_eq!(reply("stale"), Reply::Stale);
        let timed = Timed {
            index: 5,
            seconds: 1.5,
            seconds_before: 0.25,
        };
        assert_eq!(reply("slow_item"), Reply::Timed(timed));
        assert_eq!(reply("hooks_called"), Reply::Ended(Ended::default()));
        let with_value = Ended {
            error: None,
            value: json!([1, 2]),
        };
        assert_eq!(reply("value"), Reply::Ended(with_value));
    }

    #[test]
    fn an_exception_reaches_the_scheduler_as_the_package_wrote_it() {
        for name in ["item_raised", "library_missing", "loading_exited"] {
            let Reply::Ended(ended) = reply(name) else {
                panic!("{name} does not end its request");
            };
            let error = ended.error.unwrap().into_error(String::new());
            let written = &example("Reply", name)["error"];
            assert_eq!(error.message, written["message"]);
            assert_eq!(error.suspects_worker, name == "library_missing");
            assert_eq!(error.detail.to_string(), written["detail"].to_string());
        }
    }
}
