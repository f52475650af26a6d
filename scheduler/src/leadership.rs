//! Leading when the store allows it, and standing by when it does not.

use std::{
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError},
    },
    thread::JoinHandle,
    time::{Duration, Instant},
};

use parking_lot::{Mutex, RwLock};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use crate::{
    background::{self, FollowUpRunner},
    budget::Budget,
    data_dir::DataDir,
    disk::Reserve,
    installation::{BuiltInTokens, Installation},
    joining::{Joined, join},
    refusal::{Refusal, Result},
    settings::Settings,
    state::{CONFIRM_EVERY, Term, load_term, run_commits},
    store::{self, Store, Writer},
    webhook::Webhook,
};

/// How often a scheduler that does not lead asks the store whether it may.
const ASK_EVERY: Duration = Duration::from_millis(500);
const REPEAT_LOG_AFTER: Duration = Duration::from_secs(60);
const STANDING_BY: &str = "this scheduler is a standby; another one leads";

/// Begins a term whenever this scheduler can lead, and tells requests which term is the present one.
pub struct Leadership {
    pub installation: Arc<Installation>,
    /// The built-in tokens, as they were at the start.
    pub first_tokens: BuiltInTokens,
    store: Store,
    /// The present term, or why there is none. This lock is held only to read or replace the value.
    term: RwLock<Result<Arc<Term>, String>>,
    stopping: CancellationToken,
    /// The thread that commits, until it has been waited for.
    thread: Mutex<Option<JoinHandle<()>>>,
}

/// A term that has been loaded, with the connection on which it commits.
struct BegunTerm {
    term: Arc<Term>,
    writer: Box<dyn Writer>,
}

impl Leadership {
    /// Blocks until the first term has begun, or this is known to be a standby.
    pub fn start(settings: Settings, data_dir: DataDir) -> anyhow::Result<Arc<Self>> {
        let reserve = Reserve::new(settings.database.is_none().then(|| data_dir.path()));
        let Joined {
            store,
            blobs,
            secrets,
            writer,
        } = join(&settings, &data_dir)?;
        let webhook = settings.webhook.clone().map(Webhook::new).transpose()?;
        let installation = Arc::new(Installation {
            budget: Budget::new(settings.body_memory_bytes),
            settings,
            data_dir,
            secrets,
            webhook,
            reserve,
            blobs,
            hash_locks: Default::default(),
            arrivals: Default::default(),
            damaged_uploads: Default::default(),
        });
        let leadership = Arc::new(Self {
            first_tokens: installation.write_token_files(&store.tokens()?)?,
            installation,
            store,
            term: RwLock::new(Err(STANDING_BY.into())),
            stopping: CancellationToken::new(),
            thread: Mutex::default(),
        });
        let first_term = writer.map(|it| leadership.begin_term(it)).transpose()?;
        let thread = leadership.clone().spawn_thread(first_term)?;
        *leadership.thread.lock() = Some(thread);
        Ok(leadership)
    }

    /// Gives the term in which a request is to be answered, or the reason to refuse the request.
    pub fn term(&self) -> Result<Arc<Term>> {
        match &*self.term.read() {
            Ok(term) if term.over.is_cancelled() => Err(term.refusal()),
            Ok(term) if !term.is_confirmed() => {
                Err(Refusal::unavailable("the database is not answering"))
            }
            Ok(term) => Ok(term.clone()),
            Err(cause) => Err(Refusal::unavailable(cause)),
        }
    }

    /// Ends the present term, and begins no other.
    pub fn stop(&self) {
        self.stopping.cancel();
        if let Ok(term) = &*self.term.read() {
            term.end("the scheduler is stopping");
        }
    }

    /// Blocks until `paceline.db` alone holds all state. Call it after [`Leadership::stop`].
    pub fn close_store(&self) {
        // PostgreSQL needs no closing, and a commit to a server that is away would delay the exit.
        if self.installation.settings.database.is_some() {
            return;
        }
        if let Some(thread) = self.thread.lock().take() {
            thread.thread().unpark();
            let _ = thread.join();
        }
        if let Err(error) = self.store.close() {
            let name = DataDir::DATABASE;
            tracing::error!("some state is still in {name}-wal, so keep that with {name}: {error}");
        }
    }

    fn spawn_thread(
        self: Arc<Self>,
        first_term: Option<BegunTerm>,
    ) -> std::io::Result<JoinHandle<()>> {
        let runtime = Handle::current();
        let thread = std::thread::Builder::new().name("commit".into());
        thread.spawn(move || {
            let _runtime = runtime.enter();
            self.run(first_term);
        })
    }

    /// Commits for one term after another, and asks for the lead between them, until the scheduler stops.
    fn run(&self, mut begun: Option<BegunTerm>) {
        let mut log = OutageLog::new();
        while !self.stopping.is_cancelled() {
            let was_leading = begun.is_some();
            let cause = match begun.take() {
                Some(begun) => commit_until_over(begun),
                None => match self.try_to_lead() {
                    Ok(Some(next)) => {
                        begun = Some(next);
                        continue;
                    }
                    Ok(None) => STANDING_BY.into(),
                    Err(error) => error.to_string(),
                },
            };
            if !self.stopping.is_cancelled() {
                log.report(&cause, was_leading);
            }
            *self.term.write() = Err(cause);
            if !self.stopping.is_cancelled() {
                std::thread::park_timeout(ASK_EVERY);
            }
        }
    }

    /// Gives `None` if another scheduler leads.
    fn try_to_lead(&self) -> store::Result<Option<BegunTerm>> {
        // If the last term ended on a full disk, this frees the room that the next one needs.
        self.installation.reserve.is_disk_full();
        self.installation.secrets.check_stored(&self.store)?;
        let Some(writer) = self.store.lead()? else {
            return Ok(None);
        };
        let begun = self.begin_term(writer)?;
        if self.installation.settings.database.is_some() {
            tracing::info!("this scheduler now leads");
        }
        Ok(Some(begun))
    }

    /// Loads a term, starts its background tasks, and lets requests reach it.
    fn begin_term(&self, mut writer: Box<dyn Writer>) -> store::Result<BegunTerm> {
        let load = || load_term(self.installation.clone(), self.store.clone());
        let term = while_confirming(&mut *writer, load)?;
        if let Err(error) = self.installation.write_token_files(&term.tokens.rows()) {
            tracing::warn!("{error:#}");
        }
        background::start(&term);
        *self.term.write() = Ok(term.clone());
        // A stop that came during the load found no term to end.
        if self.stopping.is_cancelled() {
            self.stop();
        }
        Ok(BegunTerm { term, writer })
    }
}

/// Gives the cause of the term's end.
fn commit_until_over(mut begun: BegunTerm) -> String {
    let follow_ups = FollowUpRunner::new(begun.term.clone());
    run_commits(&begun.term, &mut *begun.writer, |it| follow_ups.start(it));
    begun.term.end_cause().to_owned()
}

/// Commits empty batches while `work` runs, so that a standby does not take a long load for a frozen leader.
fn while_confirming<T>(writer: &mut dyn Writer, work: impl FnOnce() -> T) -> T {
    std::thread::scope(|scope| {
        // The thread ends when the sender is dropped.
        let (_sender, receiver) = mpsc::channel::<()>();
        scope.spawn(move || {
            while receiver.recv_timeout(CONFIRM_EVERY) == Err(RecvTimeoutError::Timeout) {
                if writer.commit(&[]).is_err() {
                    return;
                }
            }
        });
        work()
    })
}

/// Logs why this scheduler does not lead, without repeating itself twice a second.
struct OutageLog {
    last_cause: String,
    logged_at: Instant,
}

impl OutageLog {
    fn new() -> Self {
        Self {
            last_cause: String::new(),
            logged_at: Instant::now(),
        }
    }

    /// A fault that ends term after term, such as a full disk, is logged when it begins and then once a minute.
    fn report(&mut self, cause: &str, has_ended_a_term: bool) {
        let is_reminder_due = has_ended_a_term && self.logged_at.elapsed() >= REPEAT_LOG_AFTER;
        if cause == self.last_cause && !is_reminder_due {
            return;
        }
        if cause == STANDING_BY {
            tracing::info!("{cause}");
        } else {
            tracing::error!("{cause}; requests get 503 until this is fixed");
        }
        self.last_cause = cause.into();
        self.logged_at = Instant::now();
    }
}
