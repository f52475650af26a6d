//! Begins a term by reading back all that has not ended.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Instant,
};

use paceline_engine::{Engine, JobKey, NewJob};
use paceline_protocol::Time;
use paceline_workload::Error as JobError;
use parking_lot::{Mutex, RwLock};
use tokio::runtime::Handle;

use super::{Core, Live, Term, commit::SERIAL, monitor::Monitor};
use crate::{
    installation::Installation,
    store::{Error, Result, Store},
    tokens::Tokens,
};

impl Term {
    /// The caller holds the store's writer. It blocks.
    pub fn load(installation: Arc<Installation>, store: Store) -> Result<Arc<Self>> {
        let serial = store
            .meta(SERIAL)?
            .and_then(|serial| serial.parse().ok())
            .unwrap_or(0);
        let engine = Engine::new(installation.settings.for_engine());
        let mut core = Core::new(engine, serial, Monitor::new(installation.webhook.clone()));
        let started = core.read_back(&store)?;
        let term = Arc::new(Self {
            tokens: RwLock::new(Tokens::new(store.tokens()?)),
            installation,
            store,
            began_at: Time::now(),
            over: Default::default(),
            admission: RwLock::default(),
            id_locks: std::array::from_fn(|_| Mutex::default()),
            schedules: Mutex::default(),
            schedules_changed: Default::default(),
            trash_filled: Default::default(),
            runtime: Handle::current(),
            core: Mutex::new(core),
            batch_ready: Default::default(),
            deadline_moved: Default::default(),
            duty_slots: Default::default(),
            confirmed_at: 0.into(),
            clock_start: Instant::now(),
            end_cause: Default::default(),
        });
        for key in started {
            let Some((row, data)) = term.store.whole_job(key)? else {
                continue;
            };
            match Live::load(&term, row, &data) {
                Ok(live) => drop(term.core.lock().live.insert(key, live)),
                Err(JobError::Failed(cause)) => {
                    term.core.lock().fail_job(Time::now().micros(), key, &cause)
                }
                Err(JobError::Io(error)) => return Err(Error::Failed(error.to_string())),
            }
        }
        let (mut core, now) = (term.core.lock(), Time::now().micros());
        core.engine.renew_all(now);
        core.settle(now);
        drop(core);
        Ok(term)
    }
}

impl Core {
    /// Gives the jobs that have started.
    fn read_back(&mut self, store: &Store) -> Result<Vec<JobKey>> {
        let now = Time::now().micros();
        for (info, ended) in store.users()? {
            let user = self.set_user(info);
            self.users[user].ended = ended;
        }
        let leases = store.leases()?;
        let busy: HashSet<_> = leases.iter().map(|lease| lease.worker).collect();
        for worker in store.workers()? {
            let is_present = busy.contains(&worker.key);
            self.add_worker(now, worker, is_present);
        }
        let mut held = HashMap::<JobKey, (Vec<_>, Vec<_>)>::new();
        for (job, span) in store.live_spans()? {
            held.entry(job).or_default().0.push(span);
        }
        for lease in leases {
            held.entry(lease.chunk.job).or_default().1.push(lease);
        }
        let mut started = Vec::new();
        store.each_live_job(|row| {
            let (spans, leases) = held.remove(&row.key).unwrap_or_default();
            let parents = row.parents.iter().map(|parent| JobKey(parent.serial));
            let parents = parents
                .filter(|&parent| self.engine.progress(parent).is_some())
                .collect();
            let job = NewJob {
                parents,
                spans,
                leases,
                ..NewJob::new(row.key, self.rules_of(&row), row.progress)
            };
            self.engine.add_job(now, job);
            started.extend((row.progress.chunks > 0).then_some(row.key));
        })?;
        Ok(started)
    }
}
