//! The metrics that Prometheus reads.

use std::fmt;

use axum::{extract::State, http::header, response::IntoResponse};
use paceline_engine::{JobKey, Trouble};
use paceline_protocol::{AlertKind, Demand, DemandGroup, Gpus, Outcome, Resources, Stats};
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, prometheus_text},
    metrics::MetricType,
    registry::Registry,
};
use serde::Serialize;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    auth::User,
    stats::stats,
};
use crate::{demand::demand, refusal::Result, state::Totals};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(metrics))
}

/// Read metrics, for Prometheus
///
/// Series with a `user` label are given for the users whom the token may see.
#[utoipa::path(get, path = "/metrics", responses((status = 200, content_type = "text/plain")))]
async fn metrics(user: User, State(app): State<App>) -> Result<impl IntoResponse> {
    let demand = user
        .term
        .change(|state, now| Ok(demand(state, now, None, |_| true)))?;
    let snapshot = user.term.read(|state, now| Snapshot {
        demand: demand.value,
        stats: stats(state, &user.caller),
        totals: state.monitor.totals.clone(),
        unserved_queues: count_unserved(&state.engine.jobs_in_trouble(now)),
        replies: app.replies.by_class().collect(),
        leading_since_seconds: user.term.began_at.0.as_second(),
    });
    let mut registry = Registry::with_prefix("paceline");
    registry.register_collector(Box::new(snapshot));
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry).expect("a string takes any text");
    Ok((
        [(header::CONTENT_TYPE, prometheus_text::CONTENT_TYPE)],
        text,
    ))
}

/// What the metrics are made from. It is copied from the state, so that no lock is held to encode it.
#[derive(Debug)]
struct Snapshot {
    demand: Demand,
    stats: Stats,
    totals: Totals,
    unserved_queues: usize,
    /// The first digit of each class of status, with its count of replies.
    replies: Vec<(u16, u64)>,
    leading_since_seconds: i64,
}

fn count_unserved(jobs: &[(JobKey, Trouble)]) -> usize {
    let lacks_workers = |(_, trouble): &&(JobKey, Trouble)| *trouble != Trouble::Stalled;
    jobs.iter().filter(lacks_workers).count()
}

impl Collector for Snapshot {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        self.encode_fleet(&mut out)?;
        self.encode_demand(&mut out)?;
        self.encode_users(&mut out)?;
        self.encode_work(&mut out)?;
        self.encode_scheduler(&mut out)
    }
}

impl Snapshot {
    fn encode_fleet(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let stats = &self.stats;
        gauge(out, "workers", "Workers that take work.")?.sample(&[], stats.workers as f64)?;
        gauge(out, "slots", "Slots of those workers.")?.sample(&[], stats.slots as f64)?;
        gauge(out, "busy_slots", "Slots that hold a chunk.")?
            .sample(&[], stats.busy_slots as f64)?;
        let help = "Kinds of waiting work that lacks the workers to run it.";
        gauge(out, "unserved_queues", help)?.sample(&[], self.unserved_queues as f64)
    }

    /// With no work there is one series of 0, because an autoscaler takes a missing one for an error.
    fn encode_demand(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let nothing = [DemandGroup::default()];
        let groups = match self.demand.groups.as_slice() {
            [] => &nothing,
            groups => groups,
        };
        let help = "How many more slots would shorten the work.";
        let mut wanted = gauge(out, "slots_wanted", help)?;
        for group in groups {
            wanted.sample(&demand_labels(group), group.slots_wanted as f64)?;
        }
        let help = "The wanted slots, and the present ones that the work can use.";
        let mut needed = gauge(out, "slots_needed", help)?;
        for group in groups {
            needed.sample(&demand_labels(group), group.slots_needed as f64)?;
        }
        Ok(())
    }

    fn encode_users(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let users = &self.stats.users;

        let mut jobs = gauge(out, "jobs", "Jobs by status.")?;
        for user in users {
            for (status, &count) in &user.jobs {
                jobs.sample(
                    &[label("user", &user.name), label("status", status)],
                    count as f64,
                )?;
            }
        }

        let mut busy_slots = gauge(out, "user_busy_slots", "Slots that each user holds.")?;
        for user in users {
            busy_slots.sample(&[label("user", &user.name)], user.busy_slots as f64)?;
        }

        let mut slot_seconds = counter(out, "slot_seconds", "Slot time used.")?;
        for user in users {
            slot_seconds.sample(&[label("user", &user.name)], user.slot_seconds)?;
        }

        let help = "The mean wait of recent jobs for their first chunk.";
        let mut waits = gauge(out, "wait_seconds", help)?;
        for user in users {
            if let Some(seconds) = user.mean_wait_seconds {
                waits.sample(&[label("user", &user.name)], seconds)?;
            }
        }
        Ok(())
    }

    /// Every outcome and kind is listed from the start, because Prometheus misses the first rise of a counter
    /// that appears at 1.
    fn encode_work(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let mut chunks = counter(out, "chunks", "Leases that have ended.")?;
        for outcome in Outcome::ENDED {
            let count = self.totals.chunks.get(&outcome).copied().unwrap_or(0);
            chunks.sample(&[label("outcome", outcome)], count as f64)?;
        }

        let mut alerts = counter(out, "alerts", "Alerts raised.")?;
        for kind in AlertKind::ALL {
            let count = self.totals.alerts.get(&kind).copied().unwrap_or(0);
            alerts.sample(&[label("kind", kind)], count as f64)?;
        }

        let mut items = counter(out, "items", "Items counted.")?;
        for (task_type, &count) in &self.totals.items {
            items.sample(&[label("task_type", task_type)], count)?;
        }
        Ok(())
    }

    fn encode_scheduler(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let totals = &self.totals;
        counter(out, "commits", "Commits to the store.")?.sample(&[], totals.commits as f64)?;
        let help = "Time spent in those commits.";
        counter(out, "commit_seconds", help)?.sample(&[], totals.commit_seconds)?;

        let mut replies = counter(out, "replies", "Replies by their status.")?;
        for &(class, count) in &self.replies {
            replies.sample(&[label("class", format!("{class}xx"))], count as f64)?;
        }

        let help = "When this scheduler began to lead, in Unix time.";
        gauge(out, "leading_since_seconds", help)?.sample(&[], self.leading_since_seconds as f64)
    }
}

fn demand_labels(group: &DemandGroup) -> Vec<Label> {
    if group.resources.is_empty() {
        return Vec::new();
    }
    let alternatives: Vec<_> = group.resources.iter().map(as_flag_value).collect();
    vec![
        label("task_type", &group.task_type),
        label("labels", group.labels.join(",")),
        label("resources", alternatives.join(" or ")),
    ]
}

/// As `--resources` takes it, such as `cpus=2,gpus=1`.
fn as_flag_value(resources: &Resources) -> String {
    let mut text = format!("cpus={}", resources.cpus);
    if resources.memory > 0 {
        text += &format!(",memory={}", resources.memory);
    }
    if resources.gpus > Gpus::NONE {
        text += &format!(",gpus={}", f64::from(resources.gpus));
    }
    text
}

/// A label's name and value.
type Label = (&'static str, String);

/// Makes a label of a name, or of a variant as the API spells it.
fn label(name: &'static str, value: impl Serialize) -> Label {
    let text = fmt::from_fn(|formatter| value.serialize(formatter));
    (name, text.to_string())
}

/// A metric that has been described, and takes its samples.
enum Metric<'a> {
    Gauge(MetricEncoder<'a>),
    Counter(MetricEncoder<'a>),
}

fn gauge<'a>(
    out: &'a mut DescriptorEncoder,
    name: &'a str,
    help: &str,
) -> Result<Metric<'a>, fmt::Error> {
    let encoder = out.encode_descriptor(name, help, None, MetricType::Gauge)?;
    Ok(Metric::Gauge(encoder))
}

/// The library adds `_total` to the name.
fn counter<'a>(
    out: &'a mut DescriptorEncoder,
    name: &'a str,
    help: &str,
) -> Result<Metric<'a>, fmt::Error> {
    let encoder = out.encode_descriptor(name, help, None, MetricType::Counter)?;
    Ok(Metric::Counter(encoder))
}

impl Metric<'_> {
    /// A whole value is encoded as an integer, so that a script which reads the line finds `1` and not `1.0`.
    fn sample(&mut self, labels: &[Label], value: f64) -> fmt::Result {
        let whole = value as u64;
        let is_whole = whole as f64 == value;
        match self {
            Self::Gauge(encoder) => {
                let mut series = encoder.encode_family(&labels)?;
                if is_whole {
                    series.encode_gauge(&whole)
                } else {
                    series.encode_gauge(&value)
                }
            }
            Self::Counter(encoder) => {
                let mut series = encoder.encode_family(&labels)?;
                if is_whole {
                    series.encode_counter::<NoLabelSet, _, u64>(&whole, None)
                } else {
                    series.encode_counter::<NoLabelSet, _, u64>(&value, None)
                }
            }
        }
    }
}
