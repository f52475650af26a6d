//! `paceline scale slurm`: submits workers while there is demand for them.
//!
//! `scaler` is the loop. It reads Slurm's queue (`slurm`) and the demand, compares them with its own record of
//! what it has submitted (`ledger`), and submits or cancels. A worker that runs leaves by itself when it is idle.

mod args;
mod backoff;
mod batch_script;
mod demand;
mod ledger;
mod plan;
mod reports;
mod sbatch_options;
mod scaler;
mod sizing;
mod slurm;

pub use args::ScaleCommand;
