//! The worker's side of a python job.

use std::{
    ffi::OsString,
    fs::{self, File},
    io::{self, Read},
    mem,
    process::{Command, Stdio},
    sync::Arc,
};

use paceline_protocol::ChunkError;
use paceline_usercode::{Content, JobFolder, Workspace};
use paceline_workload::{BlockingSlot, ChunkRun, Report, Runner, SlotRunner, WorkerSettings};
use serde_json::{Map, Value, json};

use crate::{
    interpreter::{Identity, Interpreter, PROTOCOL, Reply, Silence},
    wire::{ChunkItems, ITEM, PARENT, Params, Pickled, Piece},
};

/// A slot keeps this many interpreters, for users or sets of files that take turns on it.
const WARM: usize = 3;
/// Within an interpreter's home: what is too large for a request, and goes when its job does.
const FETCHED: &str = "fetched";

pub fn runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    let Some(program) = &settings.python else {
        return Ok(None);
    };
    let refuse = |cause: String| format!("--python {}: {cause}", program.display());
    // A virtual environment is known by the path of its link, so that is not followed.
    let program = if program.components().count() > 1 {
        std::path::absolute(program).map_err(|e| refuse(e.to_string()))?
    } else {
        program.clone()
    };
    let here = std::env::current_dir().unwrap_or_default();
    let set_up = json!({"protocol": PROTOCOL, "on_success": settings.on_success, "on_failure": settings.on_failure, "folder": here.to_string_lossy()});
    let arguments = [
        program.into(),
        "-u".into(),
        "-m".into(),
        "paceline._interpreter".into(),
        OsString::from(set_up.to_string()),
    ];
    let check = Command::new(&arguments[0])
        .args(&arguments[1..])
        .arg("check")
        .current_dir("/")
        .stdin(Stdio::null())
        .output();
    let check = check.map_err(|error| refuse(error.to_string()))?;
    let complaint = String::from_utf8_lossy(&check.stderr);
    match complaint.lines().last().unwrap_or_default() {
        _ if check.status.success() => Ok(Some(Arc::new(Python {
            workspace: Workspace::new(settings),
            arguments,
            has_failure_hook: !settings.on_failure.is_empty(),
        }))),
        last if last.contains("No module named 'paceline'") => Err(refuse(
            "it lacks the paceline package; install that with pip".into(),
        )),
        last => Err(refuse(last.into())),
    }
}

struct Python {
    workspace: Workspace,
    arguments: [OsString; 5],
    has_failure_hook: bool,
}

/// The order of the fields matters: processes go before their folders, and those before the workspace.
struct Slot {
    /// The one that was used last is last.
    warm: Vec<Interpreter>,
    python: Arc<Python>,
}

impl Runner for Python {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(Slot {
            warm: Vec::new(),
            python: self,
        }))
    }
}

impl BlockingSlot for Slot {
    fn run(&mut self, run: &mut ChunkRun) -> Result<Report, Box<ChunkError>> {
        let params: Params = run.params()?;
        let (mut interpreter, reply) = loop {
            let (mut interpreter, request) = run.untimed(|run| self.set_up(run, &params))?;
            interpreter.send(&request);
            let reply = match run.untimed(|run| interpreter.reply(run)) {
                Ok(Reply { is_stale: true, .. }) => continue,
                Ok(Reply { is_last: false, .. }) => interpreter.reply(run),
                last => last,
            };
            break (interpreter, reply);
        };
        let log = mem::take(&mut interpreter.log).text();
        let (done, results) = interpreter
            .results
            .take(run.chunk.start, |file| Content::send(file, run))
            .map_err(|error| ChunkError::item(format!("cannot send the results: {error}")))?;
        let (error, value) = match reply {
            Ok(Reply { error, value, .. }) => {
                self.warm.push(interpreter);
                (error, value)
            }
            Err(Silence::Stopped) => (None, Value::Null),
            Err(Silence::Failed(error)) => (Some(*error), Value::Null),
        };
        let error = error.filter(|_| done < run.chunk.end - run.chunk.start);
        if let Some(error) = error
            .as_ref()
            .filter(|error| error.detail.is_null() && self.python.has_failure_hook)
        {
            self.tell_hook(run, &params, run.chunk.start + done, &error.message)?;
        }
        let report = Report::new(done, &Piece { results, value })?;
        Ok(match error {
            Some(error) => Report {
                error: Some(ChunkError {
                    stderr: Some(
                        log.unwrap_or_default()
                            + error.detail["traceback"].as_str().unwrap_or_default(),
                    ),
                    ..error
                }),
                ..report
            },
            None => Report { log, ..report },
        })
    }
}

impl Slot {
    /// Gives an interpreter and its request.
    fn set_up(
        &mut self,
        run: &ChunkRun,
        params: &Params,
    ) -> Result<(Interpreter, Value), Box<ChunkError>> {
        let mut interpreter = self.interpreter(run, params)?;
        let cannot = |error: io::Error| {
            ChunkError::item(format!("cannot fetch what the function needs: {error}"))
        };
        let Interpreter { home, job, .. } = &mut interpreter;
        if !home.serves(&run.chunk) {
            if job.take()["has_fetched"] == true {
                let _ = fs::remove_dir_all(home.path().join(FETCHED));
            }
            self.python.workspace.hand_on(home, run)?;
        }
        if job.is_null() {
            *job = describe_job(run, params, home).map_err(cannot)?;
        }
        let items = match &params.items {
            ChunkItems::None => Value::Null,
            ChunkItems::Range { start, step } => json!({"start": start, "step": step}),
            ChunkItems::Frames(framed) => json!({"base64": framed}),
            ChunkItems::Large => {
                let item = run.link.asset(ITEM, run.chunk.start.to_string().as_bytes());
                job["has_fetched"] = true.into();
                json!({"path": save(item, home, "item").map_err(cannot)?})
            }
        };

        let request = json!({
            "job": job,
            "files": home.files_dir().to_string_lossy(),
            "items": items,
            "start": run.chunk.start,
            "end": run.chunk.end,
            "time_limit_seconds": run.chunk.time_limit_seconds,
            "attempt": run.chunk.context.as_ref().map_or(1, |context| context.attempt),
        });
        Ok((interpreter, request))
    }

    fn interpreter(
        &mut self,
        run: &ChunkRun,
        params: &Params,
    ) -> Result<Interpreter, Box<ChunkError>> {
        let variables = params
            .recipe
            .env
            .iter()
            .map(|(name, value)| (name.into(), value.into()))
            .collect();
        let identity: Identity = (
            run.chunk.context.as_ref().map(|it| it.user.clone()),
            params.files.clone(),
            variables,
        );
        self.warm
            .retain_mut(|warm| warm.is_alive() && warm.home.path().is_dir());
        if let Some(place) = self.warm.iter().position(|warm| warm.identity == identity) {
            return Ok(self.warm.remove(place));
        }
        self.warm.drain(..self.warm.len().saturating_sub(WARM - 1));
        let home = self
            .python
            .workspace
            .job_folder(run, params.files.as_deref())?;
        Interpreter::start(&self.python.arguments, identity, home)
    }

    /// An interpreter that has died could not call the hook, so its successor does.
    fn tell_hook(
        &mut self,
        run: &ChunkRun,
        params: &Params,
        item: u64,
        cause: &str,
    ) -> Result<(), Box<ChunkError>> {
        let (mut successor, mut request) = self.set_up(run, params)?;
        (request["start"], request["died"]) = (item.into(), cause.into());
        successor.send(&request);
        if successor.reply(run).is_ok_and(|reply| !reply.is_stale) {
            self.warm.push(successor);
        }
        Ok(())
    }
}

/// Fetches the function and the parents' results where they are large, and says where all of it is.
fn describe_job(run: &ChunkRun, params: &Params, folder: &JobFolder) -> io::Result<Value> {
    let function = match &params.recipe.function {
        Pickled::Base64(pickle) => json!({"base64": pickle}),
        Pickled::UploadId(id) => {
            json!({"path": save(run.link.download(id), folder, "function")?})
        }
    };
    let mut parents = Vec::new();
    for (number, parent) in folder.upstream.iter().enumerate() {
        let described = parents.push_mut(json!(parent));
        if parent.task_type == "python" && parent.result["pickle"].is_null() {
            let results = run.link.asset(PARENT, parent.job_id.as_str().as_bytes());
            described["path"] = save(results, folder, &format!("parent-{number}"))?.into();
        }
    }
    let variables = folder.variables.iter().map(|(name, value)| {
        (
            name.to_string_lossy().into(),
            value.to_string_lossy().into(),
        )
    });
    Ok(json!({
        // No other job has a chunk with this id.
        "key": run.chunk.chunk_id,
        "has_fetched": parents.iter().chain([&function]).any(|it| it.get("path").is_some()),
        "function": function,
        "python_version": params.recipe.python_version,
        "max_result_bytes": params.recipe.max_result_bytes,
        "variables": variables.collect::<Map<_, _>>(),
        "parents": parents,
    }))
}

fn save(
    content: io::Result<Box<dyn Read + Send>>,
    folder: &JobFolder,
    name: &str,
) -> io::Result<String> {
    fs::create_dir_all(folder.path().join(FETCHED))?;
    let path = folder.path().join(FETCHED).join(name);
    io::copy(&mut content?, &mut File::create(&path)?)?;
    Ok(path.to_string_lossy().into())
}
