//! A TCP proxy between two loopback ports that can delay, lose and cut.

use std::{io, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::{mpsc, watch},
    task::{JoinHandle, JoinSet},
    time::Instant,
};

/// How the link behaves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    /// Bytes take this long in each direction.
    Delayed(Duration),
    /// Requests arrive, but the connection breaks in place of the next reply.
    LosesReplies,
    /// Connections break, and new ones are closed.
    Cut,
}

impl Link {
    /// A link with no delay and no fault.
    pub const SOUND: Self = Self::Delayed(Duration::ZERO);
}

/// How many reads a delayed link holds in each direction before it stops reading.
const READS_IN_FLIGHT: usize = 256;
const READ_BYTES: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Request,
    Reply,
}

/// Bytes that have been read from one side and not yet written to the other.
struct InFlight {
    bytes: Vec<u8>,
    /// `None` on a link with no delay, where even a timer that is already due would add one.
    arrives_at: Option<Instant>,
}

pub struct Proxy {
    pub port: u16,
    /// Tells every open connection how the link behaves.
    link: watch::Sender<Link>,
    /// Accepts connections, and owns their tasks.
    task: JoinHandle<()>,
}

impl Proxy {
    pub async fn start(target_port: u16, link: Link) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.expect("a port");
        let port = listener.local_addr().expect("an address").port();
        let (link, current_link) = watch::channel(link);
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                // Connections that have ended are forgotten.
                while connections.try_join_next().is_some() {}
                connections.spawn(forward_connection(
                    client,
                    target_port,
                    current_link.clone(),
                ));
            }
        });
        Self { port, link, task }
    }

    pub fn url(&self) -> String {
        format!("https://127.0.0.1:{}", self.port)
    }

    /// Changes the link, also for the connections that are open.
    pub fn set(&self, link: Link) {
        self.link.send_replace(link);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Forwards both directions until either ends or the link is cut.
async fn forward_connection(
    client: TcpStream,
    target_port: u16,
    link: watch::Receiver<Link>,
) -> io::Result<()> {
    let server = TcpStream::connect(("127.0.0.1", target_port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (from_client, to_client) = client.into_split();
    let (from_server, to_server) = server.into_split();
    let mut cut = link.clone();
    tokio::select! {
        biased;
        _ = cut.wait_for(|link| *link == Link::Cut) => Ok(()),
        ended = forward(from_client, to_server, &link, Direction::Request) => ended,
        ended = forward(from_server, to_client, &link, Direction::Reply) => ended,
    }
}

/// Reads and writes at the same time, so that a delay does not limit the throughput.
async fn forward(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    link: &watch::Receiver<Link>,
    direction: Direction,
) -> io::Result<()> {
    let (sender, mut receiver) = mpsc::channel(READS_IN_FLIGHT);
    let read = async move {
        loop {
            let mut bytes = Vec::with_capacity(READ_BYTES);
            if from.read_buf(&mut bytes).await? == 0 {
                return Ok(());
            }
            let arrives_at = match *link.borrow() {
                Link::LosesReplies if direction == Direction::Reply => {
                    return Err(io::ErrorKind::ConnectionReset.into());
                }
                Link::Delayed(delay) if !delay.is_zero() => Some(Instant::now() + delay),
                _ => None,
            };
            let in_flight = InFlight { bytes, arrives_at };
            sender.send(in_flight).await.map_err(io::Error::other)?;
        }
    };
    let write = async {
        while let Some(in_flight) = receiver.recv().await {
            if let Some(arrives_at) = in_flight.arrives_at {
                tokio::time::sleep_until(arrives_at).await;
            }
            to.write_all(&in_flight.bytes).await?;
        }
        io::Result::Ok(())
    };
    tokio::try_join!(read, write)?;
    Ok(())
}
