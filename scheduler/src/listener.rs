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
use hyper_util::rt::TokioTimer;
use paceline_certs::{OwnCert, ServerCerts};
use paceline_protocol::MAX_SLOTS;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    sync::Semaphore,
    task::JoinHandle,
};
use tower::{Layer, service_fn};

use crate::{addresses, installation::Installation};

const BACKLOG: u32 = 4096;

const RENEW_EVERY: Duration = Duration::from_secs(2);
const GRACE: Duration = Duration::from_millis(500);
/// File descriptors that are kept back from connections, for the store and for children.
const SPARE_FILES: u64 = 128;
const NOT_HTTPS: &[u8] =
    b"HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 35\r\n\r\n\
    Paceline speaks https://, not http\n";

pub struct Listener {
    handle: Handle<SocketAddr>,
    server: JoinHandle<io::Result<()>>,
    renewal: JoinHandle<()>,
}

pub fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)?.into_std()
    };
    listen().map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => {
            anyhow!(
                "the address {address} is in use; stop what listens there, or choose another with --listen"
            )
        }
        _ => anyhow!("cannot listen on {address}: {error}"),
    })
}

impl Listener {
    pub fn serve(
        socket: TcpListener,
        installation: &Installation,
        router: Router,
    ) -> anyhow::Result<Self> {
        let settings = &installation.settings;
        let names = addresses::certificate_names(settings.listen, &settings.hostname);
        let own = settings
            .cert
            .clone()
            .zip(settings.key.clone())
            .map(|(cert, key)| OwnCert { cert, key });
        let certs = ServerCerts::new(installation.secrets.authority.clone(), names, own)?;

        let (handle, patience) = (Handle::new(), settings.client_timeout_seconds);

        let tls = RustlsAcceptor::new(RustlsConfig::from_config(Arc::new(certs.config()?)));
        let mut server = axum_server::from_tcp(socket)?
            .acceptor(tls.handshake_timeout(patience).acceptor(Gate { patience }))
            .first_request_timeout(patience)
            .handle(handle.clone());
        server
            .http_builder()
            .http1()
            .timer(TokioTimer::new())
            .header_read_timeout(patience);
        server
            .http_builder()
            .http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(patience)
            .keep_alive_timeout(patience)
            .max_concurrent_streams(2 * MAX_SLOTS)
            // A worker that leaves drops all its polls at once.
            .max_pending_accept_reset_streams(2 * MAX_SLOTS as usize)
            .initial_stream_window_size(1 << 20)
            .initial_connection_window_size(16 << 20);
        let most = settings.max_connections.min(
            raise_file_limit()
                .saturating_sub(SPARE_FILES)
                .max(SPARE_FILES),
        );
        let places = Arc::new(Semaphore::new(most as usize));
        // This runs in the order of arrival, so a burst loses only its excess. The service holds the place.
        let admit = service_fn(move |_: SocketAddr| {
            let place = places.clone().try_acquire_owned();
            std::future::ready(place.map(|place| Extension(Arc::new(place)).layer(router.clone())))
        });
        let server = tokio::spawn(server.serve(admit));
        Ok(Self {
            handle,
            server,
            renewal: tokio::spawn(renew(certs)),
        })
    }

    pub async fn stop(self) {
        self.renewal.abort();
        self.handle.graceful_shutdown(Some(GRACE));
        let _ = self.server.await;
    }
}

async fn renew(certs: Arc<ServerCerts>) {
    let mut last_fault = None;
    loop {
        tokio::time::sleep(RENEW_EVERY).await;
        let fault = certs
            .renew(SystemTime::now())
            .err()
            .map(|error| error.to_string());
        if let Some(fault) = fault.as_ref().filter(|_| fault != last_fault) {
            tracing::warn!("keeping the certificate that is in use: {fault}");
        }
        last_fault = fault;
    }
}

/// Gives the limit on open files.
fn raise_file_limit() -> u64 {
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit
        .maximum
        .unwrap_or(u64::MAX)
        .min(1 << 16)
        .max(limit.current.unwrap_or(0));
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: Some(wanted),
            ..limit
        },
    );
    getrlimit(Resource::Nofile).current.unwrap_or(wanted)
}

/// Looks at a connection before any TLS work is spent on it.
#[derive(Clone)]
struct Gate {
    patience: Duration,
}

impl<S: Send + 'static> Accept<TcpStream, S> for Gate {
    type Stream = TcpStream;
    type Service = S;
    type Future = BoxFuture<'static, io::Result<(TcpStream, S)>>;

    fn accept(&self, mut stream: TcpStream, service: S) -> Self::Future {
        let patience = self.patience;
        Box::pin(async move {
            stream.set_nodelay(true)?;
            let mut first = [0];
            tokio::time::timeout(patience, stream.peek(&mut first)).await??;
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
