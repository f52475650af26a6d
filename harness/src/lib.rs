//! Starts real Paceline processes, PostgreSQL servers and faulty links, for tests and benchmarks.
//!
//! Everything listens on loopback, and stops when it is dropped. Whatever goes wrong is a panic.

mod fleet;
mod postgres;
mod process;
mod proxy;
pub mod repository;

use std::{
    sync::atomic::{AtomicU32, Ordering},
    time::{Duration, Instant},
};

pub use fleet::{Fleet, Programs, Scheduler};
pub use postgres::Postgres;
pub use process::{Process, Signal};
pub use proxy::{Link, Proxy};

/// How long anything is waited for.
pub const DEADLINE: Duration = Duration::from_secs(120);

/// Looks again and again until there is something to see.
pub async fn until<T>(what: &str, mut look: impl AsyncFnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(seen) = look().await {
            return seen;
        }
        assert!(began.elapsed() < DEADLINE, "gave up waiting until {what}");
        tokio::time::sleep(
            (began.elapsed() / 20).clamp(Duration::from_millis(5), Duration::from_millis(100)),
        )
        .await;
    }
}

/// A port below those that the system hands out, so that it is still free after a restart.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidates = (0..20_000).map(|_| {
        let step = std::process::id()
            .wrapping_mul(997)
            .wrapping_add(NEXT.fetch_add(1, Ordering::Relaxed));
        10_000 + (step % 20_000) as u16
    });
    // The probe never listens: a child that another thread is starting may hold it for a moment longer.
    let probe = |port| {
        let socket = tokio::net::TcpSocket::new_v4()?;
        socket.set_reuseaddr(true)?;
        socket.bind(([127, 0, 0, 1], port).into())
    };
    { candidates }
        .find(|&port| probe(port).is_ok())
        .expect("a free port")
}
