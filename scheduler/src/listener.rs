//! The HTTPS listener, with its limits on connections and on slow clients.

use std::{
    io,
    net::{SocketAddr, TcpListener},
    sync::Arc,
    time::{Duration, SystemTime},
};

use anyhow::anyhow;
use axum::{Extension, Router};
use axum_server::{
    Handle,
    accept::Accept,
    tls_rustls::{RustlsAcceptor, RustlsConfig},
};
use futures_util::future::BoxFuture;
use hyper_util::{
    rt::{TokioExecutor, TokioTimer},
    server::conn::auto::Builder,
};
use paceline_certs::{OwnCert, ServerCerts};
use paceline_protocol::MAX_SLOTS;
use paceline_system::files::raise_open_file_limit;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    sync::Semaphore,
    task::JoinHandle,
};
use tower::{Layer, service_fn};

use crate::{addresses, installation::Installation};

/// How many connections may wait to be accepted.
const BACKLOG: u32 = 4096;
/// How often the certificate is checked for a change or for its expiry.
const RENEW_EVERY: Duration = Duration::from_secs(2);
/// How long requests may go on after a stop.
const GRACE_PERIOD: Duration = Duration::from_millis(500);
/// File descriptors that are kept back from connections, for the store and for children.
const SPARE_FILES: u64 = 128;
/// The limit on open files is raised to this, where the system allows it.
const WANTED_FILES: u64 = 1 << 16;
const NOT_HTTPS: &[u8] =
    b"HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 35\r\n\r\n\
    Paceline speaks https://, not http\n";

/// The running server.
pub struct Listener {
    handle: Handle<SocketAddr>,
    server: JoinHandle<io::Result<()>>,
    /// The task that keeps the certificate fresh.
    renewal: JoinHandle<()>,
}

/// Claims the address. Connections wait until [`Listener::serve`] is called.
pub fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    listen(address).map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => anyhow!(
            "the address {address} is in use; stop what listens there, or choose another with --listen"
        ),
        _ => anyhow!("cannot listen on {address}: {error}"),
    })
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)?.into_std()
}

impl Listener {
    pub fn serve(
        socket: TcpListener,
        installation: &Installation,
        router: Router,
    ) -> anyhow::Result<Self> {
        let settings = &installation.settings;
        let timeout = settings.client_timeout_seconds;
        let certs = server_certs(installation)?;
        let tls = RustlsAcceptor::new(RustlsConfig::from_config(Arc::new(certs.config()?)))
            .handshake_timeout(timeout)
            .acceptor(PlainHttpCheck { timeout });
        let handle = Handle::new();
        let mut server = axum_server::from_tcp(socket)?
            .acceptor(tls)
            .first_request_timeout(timeout)
            .handle(handle.clone());
        configure_http(server.http_builder(), timeout);

        let connections = Arc::new(Semaphore::new(connection_limit(settings.max_connections)));
        // This runs for each connection in the order of arrival, so a burst loses only its excess.
        let make_service = service_fn(move |_: SocketAddr| {
            let permit = connections.clone().try_acquire_owned();
            // The connection's service holds the permit, and so gives it back when the connection closes.
            let service = permit.map(|permit| Extension(Arc::new(permit)).layer(router.clone()));
            std::future::ready(service)
        });
        Ok(Self {
            handle,
            server: tokio::spawn(server.serve(make_service)),
            renewal: tokio::spawn(renew(certs)),
        })
    }

    pub async fn stop(self) {
        self.renewal.abort();
        self.handle.graceful_shutdown(Some(GRACE_PERIOD));
        let _ = self.server.await;
    }
}

fn server_certs(installation: &Installation) -> anyhow::Result<Arc<ServerCerts>> {
    let settings = &installation.settings;
    let names = addresses::certificate_names(settings.listen, &settings.hostname);
    let own_files = settings.cert.clone().zip(settings.key.clone());
    let own = own_files.map(|(cert, key)| OwnCert { cert, key });
    let authority = installation.secrets.authority.clone();
    Ok(ServerCerts::new(authority, names, own)?)
}

fn configure_http(builder: &mut Builder<TokioExecutor>, timeout: Duration) {
    builder
        .http1()
        .timer(TokioTimer::new())
        .header_read_timeout(timeout);
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(timeout)
        .keep_alive_timeout(timeout)
        .max_concurrent_streams(2 * MAX_SLOTS)
        // A worker that leaves drops all its polls at once.
        .max_pending_accept_reset_streams(2 * MAX_SLOTS as usize)
        .initial_stream_window_size(1 << 20)
        .initial_connection_window_size(16 << 20);
}

/// Renews the certificate when it is due. A fault is logged once, however long it lasts.
async fn renew(certs: Arc<ServerCerts>) {
    let mut last_fault = None;
    loop {
        tokio::time::sleep(RENEW_EVERY).await;
        let Err(error) = certs.renew(SystemTime::now()) else {
            last_fault = None;
            continue;
        };
        let fault = error.to_string();
        if last_fault.as_ref() != Some(&fault) {
            tracing::warn!("keeping the certificate that is in use: {fault}");
        }
        last_fault = Some(fault);
    }
}

/// Gives `wanted`, or fewer if the process cannot open that many files.
fn connection_limit(wanted: u64) -> usize {
    let files = raise_open_file_limit(WANTED_FILES);
    let possible = files.saturating_sub(SPARE_FILES).max(SPARE_FILES);
    wanted.min(possible) as usize
}

/// Answers a client that speaks plain HTTP with advice, before any TLS work is spent on it.
#[derive(Clone)]
struct PlainHttpCheck {
    /// How long a client may take to send its first byte.
    timeout: Duration,
}

impl<S: Send + 'static> Accept<TcpStream, S> for PlainHttpCheck {
    type Stream = TcpStream;
    type Service = S;
    type Future = BoxFuture<'static, io::Result<(TcpStream, S)>>;

    fn accept(&self, mut stream: TcpStream, service: S) -> Self::Future {
        let timeout = self.timeout;
        Box::pin(async move {
            stream.set_nodelay(true)?;
            let mut first = [0];
            tokio::time::timeout(timeout, stream.peek(&mut first)).await??;
            // An HTTP method starts with a capital letter, and a TLS record does not.
            if first[0].is_ascii_uppercase() {
                // Unread bytes would turn the close into a reset, and the answer would be lost.
                let _ = stream.read(&mut vec![0; 8192]).await?;
                stream.write_all(NOT_HTTPS).await?;
                return Err(io::Error::other("plain HTTP"));
            }
            Ok((stream, service))
        })
    }
}
