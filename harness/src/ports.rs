//! Finds loopback ports for servers that must keep their port across a restart.

use std::{
    io,
    sync::atomic::{AtomicU32, Ordering},
};

/// The range lies below the ports that the system gives to outgoing connections.
const FIRST_PORT: u32 = 10_000;
const PORT_COUNT: u32 = 20_000;

/// Test processes with neighbouring ids start their search this many ports apart.
const PROCESS_SPACING: u32 = 997;

/// A free port that the system will not give to another socket while its server restarts.
pub fn free_port() -> u16 {
    static PORTS_TRIED: AtomicU32 = AtomicU32::new(0);
    let start = std::process::id().wrapping_mul(PROCESS_SPACING);
    for _ in 0..PORT_COUNT {
        let offset = start.wrapping_add(PORTS_TRIED.fetch_add(1, Ordering::Relaxed));
        let port = (FIRST_PORT + offset % PORT_COUNT) as u16;
        if try_to_bind(port).is_ok() {
            return port;
        }
    }
    panic!("there is no free port");
}

/// The socket never listens. A child that another thread is starting may inherit it for a moment,
/// and a listening socket would then keep the server from binding the port.
fn try_to_bind(port: u16) -> io::Result<()> {
    let socket = tokio::net::TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(([127, 0, 0, 1], port).into())
}
