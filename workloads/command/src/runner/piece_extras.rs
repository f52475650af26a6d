//! What a chunk's result has beside its output, if the scheduler and the job want it.

use super::set_up::Surroundings;
use crate::wire::Params;

#[derive(Clone, Default)]
pub struct Extras {
    /// Whether the scheduler takes `executions` and `warnings`.
    pub is_detailed: bool,
    /// The worker's name, in a `parallel` job. Such a job also keeps all of its standard error.
    pub for_parallel: Option<String>,
}

impl Extras {
    pub fn of(params: &Params, surroundings: &Surroundings) -> Self {
        let parallel = params.recipe.parallel.as_ref();
        Self {
            is_detailed: params.wants_executions,
            for_parallel: parallel.map(|_| surroundings.worker_name.clone()),
        }
    }
}
