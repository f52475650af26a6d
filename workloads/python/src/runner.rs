//! The worker's side of a python job.

use std::{
    ffi::OsString,
    fs::{self, File},
    io::{self, BufReader, Read},
    mem,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::Arc,
};

use paceline_protocol::ChunkError;
use paceline_usercode::{Content, JobFolder, Workspace};
use paceline_workload::{Report, Run, Runner, SlotRunner, WorkerSettings};
use serde_json::{Map, Value, json};

use crate::{
    frames,
    interpreter::{Identity, Interpreter, PROTOCOL, Reply, Silence},
    wire::{ChunkItems, ITEM, PARENT, Params, Pickled, Piece},
};

/// A slot keeps this many interpreters, for users or sets of files that take turns on it.
const WARM: usize = 3;

pub fn runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    let Some(program) = &settings.python else { return Ok(None) };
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
        last if last.contains("No module named 'paceline'") => {
            Err(refuse("it lacks the paceline package; install that with pip".into()))
        }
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
    job: Option<(JobFolder, Value)>,
    python: Arc<Python>,
}

impl Runner for Python {
    fn slot(self: Arc<Self>) -> Box<dyn SlotRunner> {
        Box::new(Slot { warm: Vec::new(), job: None, python: self })
    }
}

impl SlotRunner for Slot {
    fn run(&mut self, run: &mut Run<'_>) -> Result<Report, Box<ChunkError>> {
        let params: Params = run.params()?;
        let (mut interpreter, mut request, results, reply) = loop {
            let (mut interpreter, request, results) = run.untimed(|run| self.set_up(run, &params))?;
            interpreter.send(&request);
            let reply = match run.untimed(|run| interpreter.reply(run, &results)) {
                Ok(Reply { is_stale: true, .. }) => continue,
                Ok(Reply { is_last: false, .. }) => interpreter.reply(run, &results),
                last => last,
            };
            break (interpreter, request, results, reply);
        };
        let log = mem::take(&mut interpreter.log).text();
        let (error, value) = match reply {
            Ok(Reply { error, value, .. }) => {
                self.warm.push(interpreter);
                (error, value)
            }
            Err(Silence::Stopped) => (None, Value::Null),
            Err(Silence::Failed(error)) => (Some(*error), Value::Null),
        };
        let (done, bytes) = frames::count(BufReader::new(&results), run.chunk.start);
        let error = error.filter(|_| done < run.chunk.end - run.chunk.start);
        if let Some(error) =
            error.as_ref().filter(|error| error.detail.is_null() && self.python.has_failure_hook)
        {
            (request["start"], request["died"]) = (json!(run.chunk.start + done), json!(error.message));
            self.tell_hook(run, &params, &request, &results)?;
        }
        let sent = results.set_len(bytes).and_then(|()| Content::send(&results, run));
        let results = sent.map_err(|error| ChunkError::item(format!("cannot send the results: {error}")))?;
        let report = Report::new(done, &Piece { results, value })?;
        Ok(match error {
            Some(error) => Report {
                error: Some(ChunkError {
                    stderr: Some(
                        log.unwrap_or_default() + error.detail["traceback"].as_str().unwrap_or_default(),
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
    /// Gives an interpreter, its request, and the empty file for its results.
    fn set_up(
        &mut self,
        run: &Run<'_>,
        params: &Params,
    ) -> Result<(Interpreter, Value, File), Box<ChunkError>> {
        let interpreter = self.interpreter(run, params)?;
        let cannot =
            |error: io::Error| ChunkError::item(format!("cannot fetch what the function needs: {error}"));
        let (folder, job) =
            match self.job.take().filter(|(folder, _)| folder.serves(run.chunk) && folder.path().is_dir()) {
                Some(kept) => self.job.insert(kept),
                None => {
                    let folder = self.python.workspace.job_folder(run, None)?;
                    let job = describe_job(run, params, &folder).map_err(cannot)?;
                    self.job.insert((folder, job))
                }
            };
        let items = match &params.items {
            ChunkItems::None => Value::Null,
            ChunkItems::Range { start, step } => json!({"start": start, "step": step}),
            ChunkItems::Frames(framed) => json!({"base64": framed}),
            ChunkItems::Large => {
                let item = run.link.asset(ITEM, run.chunk.start.to_string().as_bytes());
                json!({"path": save(item, folder.path().join("item")).map_err(cannot)?})
            }
        };
        let path = folder.path().join("results");
        let _ = fs::remove_file(&path);
        let results = File::options().read(true).write(true).create_new(true).open(&path).map_err(cannot)?;
        let request = json!({
            "job": job,
            "files": interpreter.home.files_dir().to_string_lossy(),
            "items": items,
            "start": run.chunk.start,
            "end": run.chunk.end,
            "time_limit_seconds": run.chunk.time_limit_seconds,
            "attempt": run.chunk.context.as_ref().map_or(1, |context| context.attempt),
            "results": path.to_string_lossy(),
        });
        Ok((interpreter, request, results))
    }

    fn interpreter(&mut self, run: &Run<'_>, params: &Params) -> Result<Interpreter, Box<ChunkError>> {
        let variables = params.recipe.env.iter().map(|(name, value)| (name.into(), value.into())).collect();
        let identity: Identity =
            (run.chunk.context.as_ref().map(|it| it.user.clone()), params.files.clone(), variables);
        self.warm.retain_mut(|warm| warm.is_alive() && warm.home.path().is_dir());
        if let Some(place) = self.warm.iter().position(|warm| warm.identity == identity) {
            return Ok(self.warm.remove(place));
        }
        self.warm.drain(..self.warm.len().saturating_sub(WARM - 1));
        let home = self.python.workspace.job_folder(run, params.files.as_deref())?;
        Interpreter::start(&self.python.arguments, identity, home)
    }

    /// An interpreter that has died could not call the hook, so its successor does.
    fn tell_hook(
        &mut self,
        run: &Run<'_>,
        params: &Params,
        request: &Value,
        results: &File,
    ) -> Result<(), Box<ChunkError>> {
        let mut successor = self.interpreter(run, params)?;
        successor.send(request);
        if successor.reply(run, results).is_ok_and(|reply| !reply.is_stale) {
            self.warm.push(successor);
        }
        Ok(())
    }
}

/// Fetches the function and the parents' results where they are large, and says where all of it is.
fn describe_job(run: &Run<'_>, params: &Params, folder: &JobFolder) -> io::Result<Value> {
    let function = match &params.recipe.function {
        Pickled::Base64(pickle) => json!({"base64": pickle}),
        Pickled::UploadId(id) => {
            json!({"path": save(run.link.download(id), folder.path().join("function"))?})
        }
    };
    let mut parents = Vec::new();
    for (number, parent) in folder.upstream.iter().enumerate() {
        let described = parents.push_mut(json!(parent));
        if parent.task_type == "python" && parent.result["pickle"].is_null() {
            let results = run.link.asset(PARENT, parent.job_id.as_str().as_bytes());
            described["path"] = save(results, folder.path().join(format!("parent-{number}")))?.into();
        }
    }
    let variables = folder
        .variables
        .iter()
        .map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into()));
    Ok(json!({
        "key": folder.path().to_string_lossy(),
        "function": function,
        "python_version": params.recipe.python_version,
        "max_result_bytes": params.recipe.max_result_bytes,
        "variables": variables.collect::<Map<_, _>>(),
        "parents": parents,
    }))
}

fn save(content: io::Result<Box<dyn Read + Send>>, path: PathBuf) -> io::Result<String> {
    io::copy(&mut content?, &mut File::create(&path)?)?;
    Ok(Path::to_string_lossy(&path).into())
}
