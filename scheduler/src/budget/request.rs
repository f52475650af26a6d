//! Keeps a body's reservation until both its request and the threads that work for it have ended.
//!
//! A request is dropped when its client hangs up, but a thread that holds its body goes on.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::share::Reservation;

/// Work that may take this much memory gets a thread of its own.
const OWN_THREAD_BYTES: u64 = 16 << 20;

tokio::task_local! {
    static CURRENT: RequestMemory;
}

/// What one request has reserved. It goes back when the last clone is dropped.
#[derive(Clone, Default)]
pub struct RequestMemory(Arc<Mutex<Vec<Reservation>>>);

impl RequestMemory {
    /// Answers a request, which has reserved nothing so far.
    pub fn scope<F: Future>(request: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(Self::default(), request)
    }

    /// Wraps work for a blocking thread, so that the current request's memory stays reserved until it is done.
    pub fn attach<T: Send, F: FnOnce() -> T + Send>(work: F) -> impl FnOnce() -> T + Send {
        let memory = CURRENT.try_with(Self::clone).ok();
        move || match &memory {
            Some(memory) if memory.bytes() >= OWN_THREAD_BYTES => on_new_thread(work),
            _ => work(),
        }
    }

    fn bytes(&self) -> u64 {
        self.0.lock().iter().map(Reservation::bytes).sum()
    }

    /// Gives the reservation to the request which is being answered.
    pub fn keep(reservation: Reservation) {
        CURRENT.with(|memory| memory.0.lock().push(reservation));
    }
}

/// The allocator keeps freed memory for the thread that allocated it, until that thread ends. On the threads of
/// a pool, large requests would therefore add up even though they ran one after another.
fn on_new_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let runtime = Handle::current();
    let outcome = std::thread::scope(|scope| {
        let thread = scope.spawn(|| {
            let _runtime = runtime.enter();
            work()
        });
        thread.join()
    });
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
