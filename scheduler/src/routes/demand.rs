//! The figure that an autoscaler reads.

use axum::Json;
use paceline_engine::PoolLimits;
use paceline_protocol::{Demand, Gpus, Invalid, Resources, Size, UserName};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{app::Routes, auth::UserOrWorker, extract::Query};
use crate::{
    demand::{Pool, demand},
    refusal::Result,
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_demand))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DemandQuery {
    /// Counts only these users' jobs, separated by commas.
    users: Option<String>,
    /// The task types that the new workers would run, separated by commas. By default, all.
    task_types: Option<String>,
    /// Their labels, separated by commas.
    labels: Option<String>,
    /// The folders that they may read, separated by commas.
    paths: Option<String>,
    /// Their versions of Python, such as `3.11,3.12`. By default, all.
    python: Option<String>,
    /// The slots of one such worker. By default, enough for any item.
    cpus: Option<u32>,
    /// Its memory, such as `16G`. By default, enough.
    #[param(value_type = Option<String>)]
    memory: Option<String>,
    /// Its GPUs. By default, enough.
    gpus: Option<u16>,
    /// How long it stays. By default, long enough for any item.
    seconds: Option<u32>,
    /// How many such workers there can be. A job that waits for a larger `min_workers` is left out.
    max_workers: Option<u32>,
}

impl DemandQuery {
    /// `None` unless a parameter describes the new workers.
    fn pool(&self) -> Result<Option<Pool>, Invalid> {
        let texts = [
            &self.task_types,
            &self.labels,
            &self.paths,
            &self.python,
            &self.memory,
        ];
        let numbers = [
            self.cpus,
            self.gpus.map(u32::from),
            self.seconds,
            self.max_workers,
        ];
        if texts.iter().all(|it| it.is_none()) && numbers.iter().all(Option::is_none) {
            return Ok(None);
        }
        let task_types = self.task_types.as_deref().map(known_task_types);
        let memory = self.memory.as_deref().map(str::parse::<Size>).transpose();
        let memory = memory.map_err(|cause| Invalid::field("memory", cause))?;
        Ok(Some(Pool {
            task_types: task_types.transpose()?,
            labels: self.labels.as_deref().map(split).unwrap_or_default(),
            paths: self.paths.as_deref().map(split).unwrap_or_default(),
            pythons: self.python.as_deref().map(split).unwrap_or_default(),
            limits: PoolLimits {
                seconds: self.seconds.map(f64::from),
                workers: self.max_workers.map(u64::from),
            },
            size: Resources {
                cpus: self.cpus.unwrap_or(u32::MAX),
                memory: memory.map_or(u64::MAX, |Size(bytes)| bytes),
                gpus: Gpus::whole(self.gpus.unwrap_or(u16::MAX).into()),
            },
        }))
    }
}

fn split(list: &str) -> Vec<String> {
    list.split(',').map(|it| it.trim().to_owned()).collect()
}

/// A misspelt name would give a demand of 0 for ever.
fn known_task_types(list: &str) -> Result<Vec<String>, Invalid> {
    let known = |name: String| match paceline_workloads::find(&name) {
        Some(task_type) => Ok(task_type.name.to_owned()),
        None => Err(Invalid::field(
            "task_types",
            format!("there is no task type {name:?}"),
        )),
    };
    split(list).into_iter().map(known).collect()
}

/// Learn how many more slots would shorten the work that is left
///
/// Any parameter but `users` describes the workers that would be added, and work that they could not run is
/// left out. Such workers have no labels and no paths unless those are given. A worker token will do; one that is
/// bound to users sees only their work.
#[utoipa::path(get, path = "/api/demand", params(DemandQuery), responses((status = 200, body = Demand)))]
async fn get_demand(
    UserOrWorker { term, token }: UserOrWorker,
    Query(query): Query<DemandQuery>,
) -> Result<Json<Demand>> {
    let pool = query.pool()?;
    let named = query.users.as_deref().map(split);
    let counts = |user: &UserName| {
        let is_named = |names: &Vec<String>| names.iter().any(|name| name == user.as_str());
        token.row.info.may_serve(user) && named.as_ref().is_none_or(is_named)
    };
    let found = term.change(|state, now| Ok(demand(state, now, pool.as_ref(), counts)))?;
    Ok(Json(found.value))
}
