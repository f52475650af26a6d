//! Opens a session on whichever of a URL's servers takes writes.

use std::{error::Error as _, io};

use parking_lot::Mutex;
use rand::seq::SliceRandom;
use tokio::runtime::Handle;
use tokio_postgres::config::SslMode;

use super::{
    errors::explain_as,
    libpq::{Host, Target},
    session::Session,
};
use crate::store::error::{Error, Result};

pub struct Connector {
    target: Target,
    runtime: Handle,
    /// The server that took writes when one was last looked for. It is tried first, so that a dead host earlier
    /// in the list does not delay every session.
    last_writable: Mutex<Option<Host>>,
}

pub struct Connected {
    pub session: Session,
    /// It has the address that its name led to.
    pub host: Host,
}

/// Why one try at one address failed.
enum Failure {
    /// Nothing answered, so a try with another `sslmode` would fail too.
    Unreachable(Error),
    Refused(Error),
}

impl Connector {
    pub fn new(target: Target) -> Self {
        Self {
            target,
            runtime: Handle::current(),
            last_writable: Mutex::default(),
        }
    }

    /// Tries every address of every host. The error says what was wrong with each.
    pub fn find_writable(&self) -> Result<Connected> {
        let mut errors = Vec::new();
        for listed in self.hosts_in_order() {
            let addresses = look_up(&listed).unwrap_or_else(|error| {
                errors.push(error);
                Vec::new()
            });
            for host in addresses {
                match self.connect_to(&host) {
                    Ok(session) => {
                        *self.last_writable.lock() = Some(listed);
                        return Ok(Connected { session, host });
                    }
                    Err(error) => errors.push(error),
                }
            }
        }
        Err(join(errors))
    }

    /// Fails if this server takes no writes.
    pub fn connect_to(&self, host: &Host) -> Result<Session> {
        let session = self.log_in(host)?;
        if session.setting("transaction_read_only")? == "on" {
            let subject = subject(host);
            return Err(Error::Failed(format!("{subject}: it is read-only")));
        }
        Ok(session)
    }

    fn hosts_in_order(&self) -> Vec<Host> {
        let mut hosts = self.target.hosts.clone();
        if self.target.is_shuffled {
            hosts.shuffle(&mut rand::rng());
        }
        let last_writable = self.last_writable.lock();
        hosts.sort_by_key(|host| Some(host) != last_writable.as_ref());
        hosts
    }

    /// With `sslmode=allow` or `prefer`, a server that refuses the first try gets a second.
    fn log_in(&self, host: &Host) -> Result<Session> {
        let mut errors = Vec::new();
        for &mode in self.target.ssl_modes(host) {
            match self.try_once(host, mode) {
                Ok(session) => return Ok(session),
                Err(Failure::Refused(error)) => errors.push(error),
                Err(Failure::Unreachable(error)) => {
                    errors.push(error);
                    break;
                }
            }
        }
        Err(join(errors))
    }

    fn try_once(&self, host: &Host, mode: SslMode) -> Result<Session, Failure> {
        let subject = subject(host);
        let (config, tls) = self
            .target
            .config(host, mode)
            .map_err(|cause| Failure::Refused(Error::Unusable(format!("{subject}: {cause}"))))?;
        let timeout = self.target.connect_timeout;
        let timed = async { tokio::time::timeout(timeout, config.connect(tls)).await };
        match self.runtime.block_on(timed) {
            Ok(Ok((client, connection))) => {
                let connection = self.runtime.spawn(connection).abort_handle();
                Session::new(client, connection, &self.runtime).map_err(Failure::Unreachable)
            }
            Ok(Err(error)) if is_unreachable(&error) => {
                Err(Failure::Unreachable(explain_as(&subject, &error)))
            }
            Ok(Err(error)) => Err(Failure::Refused(explain_as(&subject, &error))),
            Err(_) => {
                let message = format!("{subject}: no answer in {} s", timeout.as_secs());
                Err(Failure::Unreachable(Error::Failed(message)))
            }
        }
    }
}

fn subject(host: &Host) -> String {
    format!("PostgreSQL at {host}")
}

/// Gives the host once for each of its addresses.
fn look_up(host: &Host) -> Result<Vec<Host>> {
    if host.address.is_some() || host.socket_folder().is_some() {
        return Ok(vec![host.clone()]);
    }
    let addresses = paceline_system::names::addresses_of(&host.name, host.port)
        .map_err(|error| Error::Failed(format!("{}: {error}", subject(host))))?;
    let hosts = addresses.iter().map(|address| Host {
        address: Some(address.ip()),
        ..host.clone()
    });
    Ok(hosts.collect())
}

fn is_unreachable(error: &tokio_postgres::Error) -> bool {
    use io::ErrorKind::{ConnectionRefused, HostUnreachable, NetworkUnreachable, TimedOut};
    let cause = error.source().and_then(|it| it.downcast_ref::<io::Error>());
    cause.is_some_and(|cause| {
        matches!(
            cause.kind(),
            ConnectionRefused | HostUnreachable | NetworkUnreachable | TimedOut
        )
    })
}

/// One error that says all of these. Trying again may help if it may for any of them.
fn join(errors: Vec<Error>) -> Error {
    let mut messages: Vec<_> = errors.iter().map(Error::to_string).collect();
    messages.dedup();
    let message = messages.join("; ");
    if errors.iter().all(|it| matches!(it, Error::Unusable(_))) {
        Error::Unusable(message)
    } else {
        Error::Failed(message)
    }
}
