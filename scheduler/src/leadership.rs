//! Leading when the store allows it, and standing by when it does not.

use std::{
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError},
    },
    time::{Duration, Instant},
};

use paceline_protocol::Token;
use parking_lot::RwLock;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use crate::{
    DataDir, Settings, cron,
    installation::{Installation, Secrets},
    refusal::{Refusal, Result},
    retention,
    store::{self, Location, Store, Writer},
    term::{CONFIRM_EVERY, Term},
    webhook,
};

const ASK_EVERY: Duration = Duration::from_millis(500);
/// How long a starting scheduler waits for PostgreSQL.
const START_PATIENCE: Duration = Duration::from_secs(10);
const STANDING_BY: &str = "this scheduler is a standby; another one leads";

pub struct Leadership {
    pub installation: Arc<Installation>,
    /// The admin's and the workers' token, as they were at the start.
    pub first_tokens: [Token; 2],
    store: Store,
    /// The present term, or why there is none.
    term: RwLock<Result<Arc<Term>, String>>,
    stopping: CancellationToken,
}

type Lead = (Arc<Term>, Box<dyn Writer>);

impl Leadership {
    /// Blocks until the first term has begun, or this is known to be a standby.
    pub fn start(settings: Settings, data_dir: DataDir) -> anyhow::Result<Arc<Self>> {
        let embedded = || Location::Sqlite(data_dir.path().join(DataDir::DATABASE));
        let store = Store::open(
            &settings
                .database
                .clone()
                .map_or_else(embedded, Location::Postgres),
        )?;
        let patience = if settings.database.is_some() {
            START_PATIENCE
        } else {
            Duration::ZERO
        };
        let (secrets, writer) = join(&store, Instant::now() + patience)?;
        data_dir.write_ca_cert(secrets.authority.cert_pem())?;
        let webhook = settings.webhook.clone().map(webhook::start).transpose()?;
        let installation = Arc::new(Installation {
            settings,
            data_dir,
            secrets,
            webhook,
        });
        let leadership = Arc::new(Self {
            first_tokens: installation.publish_tokens(&store.tokens()?)?,
            installation,
            store,
            term: RwLock::new(Err(STANDING_BY.into())),
            stopping: CancellationToken::new(),
        });
        let first = writer.map(|writer| leadership.begin(writer)).transpose()?;
        let (leader, runtime) = (leadership.clone(), Handle::current());
        std::thread::Builder::new()
            .name("commit".into())
            .spawn(move || {
                let _runtime = runtime.enter();
                leader.run(first);
            })?;
        Ok(leadership)
    }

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

    pub fn stop(&self) {
        self.stopping.cancel();
        if let Ok(term) = &*self.term.read() {
            term.end("the scheduler is stopping");
        }
    }

    fn run(&self, mut lead: Option<Lead>) {
        // A fault that lasts, such as a full disk, is logged when it begins and then once a minute.
        let mut logged = (String::new(), Instant::now());
        while !self.stopping.is_cancelled() {
            let was_leading = lead.is_some();
            let cause = match lead.take() {
                Some((term, mut writer)) => {
                    let commit = std::panic::AssertUnwindSafe(|| term.run_commits(&mut *writer));
                    let _ = std::panic::catch_unwind(commit);
                    term.end_cause().to_owned()
                }
                None => {
                    match self
                        .store
                        .lead()
                        .and_then(|writer| writer.map(|it| self.begin(it)).transpose())
                    {
                        Ok(None) => STANDING_BY.into(),
                        Ok(begun) => {
                            lead = begun;
                            if self.installation.settings.database.is_some() {
                                tracing::info!("this scheduler now leads");
                            }
                            continue;
                        }
                        Err(error) => error.to_string(),
                    }
                }
            };
            let is_news = cause != logged.0 || (was_leading && logged.1.elapsed().as_secs() >= 60);
            if is_news && !self.stopping.is_cancelled() {
                match cause.as_str() {
                    STANDING_BY => tracing::info!("{cause}"),
                    _ => tracing::error!("{cause}; requests get 503 until this is mended"),
                }
                logged = (cause.clone(), Instant::now());
            }
            *self.term.write() = Err(cause);
            std::thread::sleep(ASK_EVERY);
        }
    }

    fn begin(&self, mut writer: Box<dyn Writer>) -> store::Result<Lead> {
        let term = std::thread::scope(|scope| {
            // A standby would take a long load for a frozen leader.
            let ((_loading, loaded), writer) = (mpsc::channel::<()>(), &mut writer);
            scope.spawn(move || {
                while loaded.recv_timeout(CONFIRM_EVERY) == Err(RecvTimeoutError::Timeout)
                    && writer.commit(&[]).is_ok()
                {}
            });
            Term::load(self.installation.clone(), self.store.clone())
        })?;
        if let Err(error) = self.installation.publish_tokens(&term.tokens.read().rows()) {
            tracing::warn!("{error:#}");
        }
        keep_up(&term, term.clone().run_deadlines());
        keep_up(&term, term.clone().run_patrol());
        keep_up(&term, cron::run(term.clone()));
        keep_up(&term, retention::run(term.clone()));
        *self.term.write() = Ok(term.clone());
        if self.stopping.is_cancelled() {
            self.stop();
        }
        Ok((term, writer))
    }
}

/// Runs a background duty for as long as the term lasts. The term cannot go on without it.
fn keep_up(term: &Arc<Term>, duty: impl Future<Output = Result<()>> + Send + 'static) {
    let term = term.clone();
    let duty = tokio::spawn(term.over.clone().run_until_cancelled_owned(duty));
    tokio::spawn(async move {
        match duty.await {
            Ok(Some(Err(refusal))) => term.end(refusal.to_string()),
            Err(panic) if panic.is_panic() => term.end(panic.to_string()),
            _ => {}
        }
    });
}

/// Gets the installation's secrets, making them if this is its first scheduler, and the lead if it is free.
fn join(store: &Store, deadline: Instant) -> store::Result<(Secrets, Option<Box<dyn Writer>>)> {
    let ask = || {
        let mut writer = store.lead()?;
        let secrets = match (
            if store.is_current()? {
                Secrets::load(store)?
            } else {
                None
            },
            &mut writer,
        ) {
            (Some(secrets), _) => secrets,
            (None, Some(writer)) => Secrets::create(&mut **writer)?,
            (None, None) => {
                let cause = "another scheduler leads, and has not brought the database to this release's format";
                return Err(store::Error::Failed(cause.into()));
            }
        };
        Ok((secrets, writer))
    };
    loop {
        match ask() {
            Err(store::Error::Failed(_)) if Instant::now() < deadline => {
                std::thread::sleep(ASK_EVERY)
            }
            answer => return answer,
        }
    }
}
