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
    pub const SOUND: Self = Self::Delayed(Duration::ZERO);
}

pub struct Proxy {
    pub port: u16,
    link: watch::Sender<Link>,
    task: JoinHandle<()>,
}

impl Proxy {
    pub async fn start(target_port: u16, link: Link) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.expect("a port");
        let (port, (link, state)) = (
            listener.local_addr().expect("an address").port(),
            watch::channel(link),
        );
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                connections.spawn(carry(client, target_port, state.clone()));
            }
        });
        Self { port, link, task }
    }

    pub fn url(&self) -> String {
        format!("https://127.0.0.1:{}", self.port)
    }

    pub fn set(&self, link: Link) {
        self.link.send_replace(link);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn carry(client: TcpStream, target_port: u16, link: watch::Receiver<Link>) -> io::Result<()> {
    let server = TcpStream::connect(("127.0.0.1", target_port)).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let ((from_client, to_client), (from_server, to_server)) =
        (client.into_split(), server.into_split());
    let mut cut = link.clone();
    tokio::select! {
        biased;
        _ = cut.wait_for(|link| *link == Link::Cut) => Ok(()),
        ended = one_way(from_client, to_server, &link, false) => ended,
        ended = one_way(from_server, to_client, &link, true) => ended,
    }
}

async fn one_way(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    link: &watch::Receiver<Link>,
    is_reply: bool,
) -> io::Result<()> {
    let (sender, mut in_flight) = mpsc::channel(256);
    let read = async move {
        loop {
            let mut bytes = Vec::with_capacity(32 << 10);
            if from.read_buf(&mut bytes).await? == 0 {
                return Ok(());
            }
            let due = match *link.borrow() {
                Link::LosesReplies if is_reply => return Err(io::ErrorKind::ConnectionReset.into()),
                Link::Delayed(delay) if !delay.is_zero() => Some(Instant::now() + delay),
                _ => None,
            };
            sender.send((due, bytes)).await.map_err(io::Error::other)?;
        }
    };
    let write = async {
        while let Some((due, bytes)) = in_flight.recv().await {
            if let Some(due) = due {
                tokio::time::sleep_until(due).await;
            }
            to.write_all(&bytes).await?;
        }
        io::Result::Ok(())
    };
    tokio::try_join!(read, write).map(drop)
}
