//! When a dispatcher asks for a chunk ahead, and how long it may keep a result before sending it.
//!
//! A chunk is fetched just before it is needed. Its size then rests on fresh measurements, and a
//! more urgent job seldom finds the slot promised already. All times are in seconds. The engine's
//! simulator uses this same file, so it imports nothing.

/// A round trip is worth a request of its own to hide if a chunk lasts at most this many.
const ROUND_TRIPS_WORTH_HIDING: f64 = 400.0;
/// A chunk may always end this share of its expected time early and still find the next one there.
const EARLY_SHARE: f64 = 0.1;
/// Requests are combined within this share of a chunk's time.
const COMBINING_SHARE: f64 = 0.25;
/// Neither share counts for more than this.
const LONGEST_MARGIN: f64 = 0.5;
/// The scheduler of a large fleet may ask for more combining, which is granted up to this share.
const LARGEST_COMBINING_SHARE: f64 = 0.75;
/// The end of a longer chunk is too uncertain to fetch ahead just to save a request.
const LONGEST_CHUNK_TO_COMBINE: f64 = 5.0;

/// What to expect of a chunk. Each time counts from the chunk's start.
#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    pub end: f64,
    /// When to send a request just to ask for the next chunk. `None` if the slot may as well ask
    /// once it is free.
    pub own_request: Option<f64>,
    /// From when a request that is sent anyway asks for the next chunk.
    pub shared_request: Option<f64>,
}

/// Plans requests from the scheduler's expected times. It corrects those, since they lag behind
/// while a job's items get cheaper.
#[derive(Clone, Default)]
pub struct Forecaster {
    /// The share of their expected time that the latest chunks did not need.
    early_share: f64,
    /// How far apart the scheduler would like this worker's requests.
    request_interval: f64,
}

impl Forecaster {
    /// Learns from a chunk that finished all of its items.
    pub fn note(&mut self, expected: f64, took: f64) {
        let latest = 1.0 - took / expected;
        self.early_share = latest.max(self.early_share / 2.0);
    }

    pub fn set_request_interval(&mut self, seconds: f64) {
        self.request_interval = seconds;
    }

    /// How long a result may wait for a request to share, when its slot has gone straight on to
    /// another chunk of the same job. `chunk_time` is the time of the shorter of those two chunks.
    pub fn combining_time(&self, chunk_time: f64) -> f64 {
        let usual = (COMBINING_SHARE * chunk_time).min(LONGEST_MARGIN);
        let asked_for = self
            .request_interval
            .min(LARGEST_COMBINING_SHARE * chunk_time);
        usual.max(asked_for)
    }

    pub fn forecast(&self, expected: f64, round_trip: f64) -> Forecast {
        let end = expected * (1.0 - self.early_share);
        // The next chunk may be earlier again by as much as the last ones were.
        let margin = (EARLY_SHARE * expected).min(LONGEST_MARGIN) + self.early_share * end;
        let asks_by_itself = expected <= ROUND_TRIPS_WORTH_HIDING * round_trip;
        let own_lead = asks_by_itself.then_some(1.5 * round_trip + margin);

        let combining =
            (expected <= LONGEST_CHUNK_TO_COMBINE).then(|| self.combining_time(expected));
        let shared_lead = match own_lead {
            // No other request can be sent until this one is answered. And requests are combined
            // as widely as without a lead, or else a busy scheduler would get more of them.
            Some(lead) => Some(lead + round_trip.max(combining.unwrap_or(0.0))),
            None => combining,
        };
        Forecast {
            end,
            // A chunk that is over at once should have its result sent first, so that the next
            // one is sized from it.
            own_request: own_lead.map(|lead| (end - lead).max(round_trip / 4.0)),
            shared_request: shared_lead.map(|lead| (end - lead).max(0.0)),
        }
    }
}

/// A running chunk that is near enough to its end for a request to ask for the next one.
pub struct EndingChunk {
    pub seconds_left: f64,
    /// Whether an earlier request has asked.
    pub has_asked_ahead: bool,
}

/// Picks the slots that still need a next chunk, and gives the seconds until each is free. The
/// slots that end first need none, because they get the chunks that are already queued.
pub fn free_in_seconds(mut ending: Vec<EndingChunk>, queued_chunks: usize) -> Vec<f64> {
    ending.sort_by(|a, b| a.seconds_left.total_cmp(&b.seconds_left));
    let without_next_chunk = ending.into_iter().skip(queued_chunks);
    without_next_chunk
        .filter(|chunk| !chunk.has_asked_ahead)
        .map(|chunk| chunk.seconds_left)
        .collect()
}
