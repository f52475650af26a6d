//! A TCP proxy between two loopback ports that can delay, slow down, lose and cut, and that counts what it carries.

use std::{
    io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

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
    /// All connections share this many bytes a second in each direction.
    Limited(u64),
    /// Each connection breaks once it has carried this many bytes in one direction.
    BreaksAfter(u64),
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

/// One direction of all the connections.
#[derive(Default)]
struct Lane {
    carried_bytes: AtomicU64,
    /// On a limited link, when the bytes that are under way will have passed.
    free_at: Mutex<Option<Instant>>,
}

impl Lane {
    /// Gives when this many more bytes will have passed.
    fn book(&self, bytes: usize, bytes_per_second: u64) -> Instant {
        let mut free_at = self.free_at.lock().expect("no holder panics");
        let start = free_at.unwrap_or_else(Instant::now).max(Instant::now());
        *free_at.insert(start + Duration::from_secs_f64(bytes as f64 / bytes_per_second as f64))
    }
}

/// By [`Direction`].
type Lanes = Arc<[Lane; 2]>;

pub struct Proxy {
    pub port: u16,
    lanes: Lanes,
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
        let lanes = Lanes::default();
        let shared_lanes = lanes.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                // Connections that have ended are forgotten.
                while connections.try_join_next().is_some() {}
                connections.spawn(forward_connection(
                    client,
                    target_port,
                    current_link.clone(),
                    shared_lanes.clone(),
                ));
            }
        });
        Self {
            port,
            lanes,
            link,
            task,
        }
    }

    pub fn url(&self) -> String {
        format!("https://127.0.0.1:{}", self.port)
    }

    /// How much has gone to the target.
    pub fn request_bytes(&self) -> u64 {
        self.lanes[Direction::Request as usize]
            .carried_bytes
            .load(Ordering::Relaxed)
    }

    /// How much has come back.
    pub fn reply_bytes(&self) -> u64 {
        self.lanes[Direction::Reply as usize]
            .carried_bytes
            .load(Ordering::Relaxed)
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
    lanes: Lanes,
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
        ended = forward(from_client, to_server, &link, &lanes, Direction::Request) => ended,
        ended = forward(from_server, to_client, &link, &lanes, Direction::Reply) => ended,
    }
}

/// Reads and writes at the same time, so that a delay does not limit the throughput.
async fn forward(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    link: &watch::Receiver<Link>,
    lanes: &Lanes,
    direction: Direction,
) -> io::Result<()> {
    let (sender, mut receiver) = mpsc::channel(READS_IN_FLIGHT);
    let lane = &lanes[direction as usize];
    let read = async move {
        let mut carried_bytes = 0;
        loop {
            let mut bytes = Vec::with_capacity(READ_BYTES);
            if from.read_buf(&mut bytes).await? == 0 {
                return Ok(());
            }
            let current = *link.borrow();
            let arrives_at = match current {
                Link::BreaksAfter(limit) if carried_bytes >= limit => return Ok(()),
                Link::Limited(rate) => {
                    // Reading waits too, so that the sender feels the limit.
                    tokio::time::sleep_until(lane.book(bytes.len(), rate)).await;
                    None
                }
                Link::LosesReplies if direction == Direction::Reply => {
                    return Err(io::ErrorKind::ConnectionReset.into());
                }
                Link::Delayed(delay) if !delay.is_zero() => Some(Instant::now() + delay),
                _ => None,
            };
            carried_bytes += bytes.len() as u64;
            lane.carried_bytes
                .fetch_add(bytes.len() as u64, Ordering::Relaxed);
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
