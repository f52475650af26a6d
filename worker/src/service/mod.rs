//! `worker service`: keeps a worker running through reboots, under systemd or launchd.

mod args;
mod checks;
mod launchd;
mod plan;
mod systemd;

pub(crate) use args::ServiceCommand;
