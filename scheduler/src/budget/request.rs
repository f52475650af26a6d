//! Keeps a body's reservation until both its request and the threads that work for it have ended.
//!
//! A request is dropped when its client hangs up, but a thread that holds its body goes on.

use std::sync::Arc;

use parking_lot::Mutex;

use super::share::Reservation;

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

    /// That of the request which is being answered, if one is.
    pub fn current() -> Option<Self> {
        CURRENT.try_with(Self::clone).ok()
    }

    /// Gives the reservation to the request which is being answered.
    pub fn keep(reservation: Reservation) {
        CURRENT.with(|memory| memory.0.lock().push(reservation));
    }
}
