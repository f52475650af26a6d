//! Puts a pipeline's parents before their dependants, or names the cycle that prevents it.
//!
//! Within this file, a job is known by its index in the request.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap},
};

use paceline_protocol::Invalid;

use crate::jobs::JobDraft;

/// How many of a cycle's jobs its message names.
const CYCLE_NAMES: usize = 20;

/// Sorts without recursion, and keeps the order of the request wherever it can.
pub fn parents_first(mut jobs: Vec<JobDraft>) -> Result<Vec<JobDraft>, Invalid> {
    let parents = parent_indexes(&jobs)?;
    let positions = positions(&parents);
    if let Some(stuck) = positions.iter().position(Option::is_none) {
        let cycle = find_cycle(stuck, &parents, &positions);
        return Err(cycle_fault(&jobs, &cycle));
    }
    move_to_positions(&mut jobs, positions.into_iter().flatten().collect());
    Ok(jobs)
}

/// Gives each job's parents within the pipeline.
fn parent_indexes(jobs: &[JobDraft]) -> Result<Vec<Vec<usize>>, Invalid> {
    let mut indexes = HashMap::with_capacity(jobs.len());
    for (index, job) in jobs.iter().enumerate() {
        let id = &job.row.job_id;
        if indexes.insert(id, index).is_some() {
            let field = format!("jobs[{index}].job_id");
            return Err(Invalid::field(field, format!("two jobs have the id {id}")));
        }
    }
    let parents_of = |job: &JobDraft| {
        let parents = job.parents.iter();
        parents.filter_map(|id| indexes.get(id).copied()).collect()
    };
    Ok(jobs.iter().map(parents_of).collect())
}

/// Gives each job's position in the new order, by Kahn's algorithm. A job in or after a cycle gets none.
fn positions(parents: &[Vec<usize>]) -> Vec<Option<usize>> {
    let mut dependants = vec![Vec::new(); parents.len()];
    let mut ready = BinaryHeap::new();
    for (job, its_parents) in parents.iter().enumerate() {
        for &parent in its_parents {
            dependants[parent].push(job);
        }
        if its_parents.is_empty() {
            ready.push(Reverse(job));
        }
    }
    let mut unplaced_parents: Vec<_> = parents.iter().map(Vec::len).collect();
    let mut positions = vec![None; parents.len()];
    let mut placed = 0;
    while let Some(Reverse(job)) = ready.pop() {
        positions[job] = Some(placed);
        placed += 1;
        for &dependant in &dependants[job] {
            unplaced_parents[dependant] -= 1;
            if unplaced_parents[dependant] == 0 {
                ready.push(Reverse(dependant));
            }
        }
    }
    positions
}

/// Reorders in place, because drafts are large. Each swap puts one of them where it belongs.
fn move_to_positions(jobs: &mut [JobDraft], mut positions: Vec<usize>) {
    for index in 0..jobs.len() {
        while positions[index] != index {
            let target = positions[index];
            jobs.swap(index, target);
            positions.swap(index, target);
        }
    }
}

/// Walks from a job without a position to a parent without one, until it meets a job for the second time.
fn find_cycle(start: usize, parents: &[Vec<usize>], positions: &[Option<usize>]) -> Vec<usize> {
    let mut path = Vec::new();
    let mut index_in_path = HashMap::new();
    let mut job = start;
    while !index_in_path.contains_key(&job) {
        index_in_path.insert(job, path.len());
        path.push(job);
        let unplaced = parents[job].iter().find(|&&it| positions[it].is_none());
        job = *unplaced.expect("a job without a position has a parent without one");
    }
    path.split_off(index_in_path[&job])
}

fn cycle_fault(jobs: &[JobDraft], cycle: &[usize]) -> Invalid {
    let named = cycle.iter().take(CYCLE_NAMES);
    let mut names: Vec<_> = named.map(|&job| jobs[job].row.label()).collect();
    if cycle.len() > CYCLE_NAMES {
        names.push("...");
    }
    names.push(names[0]);
    let cause = format!("depends_on makes a cycle: {}", names.join(" -> "));
    Invalid::field("jobs", cause)
}
