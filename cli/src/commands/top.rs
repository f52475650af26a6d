//! `paceline top`: the fleet at a glance.

use std::{
    io::{self, IsTerminal, Write},
    time::Duration,
};

use paceline_client::Client;
use paceline_protocol::{Priority, Stats};

use super::{Format, jobs::counts};
use crate::{
    connection::RETRY_PERIOD,
    print::{self, Table, units},
};

const ALERTS: usize = 8;
const CLEAR_SCREEN: &[u8] = b"\x1b[H\x1b[2J";

#[derive(clap::Args)]
pub struct Top {
    /// Print once and exit, as it does when the output is not a terminal
    #[arg(long)]
    once: bool,
}

impl Top {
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
    print::line(format_args!("jobs      {}", counts(&stats.jobs)))?;
    let levels = Priority::NAMES
        .iter()
        .rev()
        .filter_map(|name| Some((name, stats.priorities.get(*name).filter(|n| **n > 0)?)));
    let levels: Vec<_> = levels
        .map(|(name, count)| format!("{count} {name}"))
        .collect();
    if !levels.is_empty() {
        print::line(format_args!("priority  {}", levels.join(", ")))?;
    }
    let users = stats.users.iter().map(|user| {
        [
            user.name.to_string(),
            user.weight.to_string(),
            user.busy_slots.to_string(),
            units::duration(user.slot_seconds),
            units::or_dash(user.mean_wait_seconds.map(units::duration)),
            counts(&user.jobs),
        ]
    });
    Table::new(
        [
            "USER",
            ">WEIGHT",
            ">SLOTS",
            ">SLOT TIME",
            ">MEAN WAIT",
            "JOBS",
        ],
        users,
    )
    .print_titled("Users")?;
    let alerts = stats.alerts.iter().take(ALERTS).map(|alert| {
        [
            units::time(alert.time),
            alert.message.chars().take(160).collect(),
        ]
    });
    Table::new(["TIME", "ALERT"], alerts).print_titled("Alerts")
}
