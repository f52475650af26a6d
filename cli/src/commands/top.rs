//! `paceline top`: the fleet at a glance.

use std::{
    io::{self, IsTerminal, Write},
    time::Duration,
};

use paceline_client::Client;
use paceline_protocol::{Alert, Priority, Stats, UserStats};

use crate::{
    connection::RETRY_PERIOD,
    print::{self, Format, Table, units},
};

const MAX_ALERTS: usize = 8;
const MAX_ALERT_CHARS: usize = 160;
const CLEAR_SCREEN: &[u8] = b"\x1b[H\x1b[2J";

#[derive(clap::Args)]
pub struct TopArgs {
    /// Print once and exit, as it does when the output is not a terminal
    #[arg(long)]
    once: bool,
}

impl TopArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let mut stats: Stats = client.get("/api/stats").await?;
        if self.once || format.json || !io::stdout().is_terminal() {
            return format.print(&stats, show);
        }
        loop {
            io::stdout().write_all(CLEAR_SCREEN)?;
            show(&stats)?;
            tokio::time::sleep(Duration::from_secs(1)).await;
            stats = client.retrying_for(RETRY_PERIOD).get("/api/stats").await?;
        }
    }
}

fn show(stats: &Stats) -> io::Result<()> {
    let Stats {
        workers,
        slots,
        busy_slots,
        chunks_per_second,
        ..
    } = stats;
    print::line(format_args!(
        "fleet     {workers} worker(s), {busy_slots} of {slots} slots busy, {chunks_per_second:.1} chunks/s"
    ))?;
    let jobs = print::status_counts(&stats.jobs);
    print::line(format_args!("jobs      {jobs}"))?;
    let priorities = priority_counts(stats);
    if !priorities.is_empty() {
        print::line(format_args!("priority  {}", priorities.join(", ")))?;
    }
    user_table(&stats.users).print_titled("Users")?;
    alert_table(&stats.alerts).print_titled("Alerts")
}

/// Gives texts such as "2 high" for the priorities that have jobs, highest first.
fn priority_counts(stats: &Stats) -> Vec<String> {
    let mut counts = Vec::new();
    for name in Priority::NAMES.into_iter().rev() {
        let count = stats.priorities.get(name).copied().unwrap_or(0);
        if count > 0 {
            counts.push(format!("{count} {name}"));
        }
    }
    counts
}

fn user_table(users: &[UserStats]) -> Table {
    let headings = [
        "USER",
        ">WEIGHT",
        ">SLOTS",
        ">SLOT TIME",
        ">MEAN WAIT",
        "JOBS",
    ];
    let rows = users.iter().map(|user| {
        [
            user.name.to_string(),
            user.weight.to_string(),
            user.busy_slots.to_string(),
            units::duration(user.slot_seconds),
            units::or_dash(user.mean_wait_seconds.map(units::duration)),
            print::status_counts(&user.jobs),
        ]
    });
    Table::new(headings, rows)
}

fn alert_table(alerts: &[Alert]) -> Table {
    let rows = alerts.iter().take(MAX_ALERTS).map(|alert| {
        let message = alert.message.chars().take(MAX_ALERT_CHARS).collect();
        [units::time(alert.time), message]
    });
    Table::new(["TIME", "ALERT"], rows)
}
