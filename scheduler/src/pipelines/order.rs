//! Puts a pipeline's parents before their dependants, or names the cycle that prevents it.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap},
};

use paceline_protocol::Invalid;

use crate::jobs::Drafted;

const CYCLE_NAMES: usize = 20;

/// Sorts without recursion, and keeps the order of submission wherever it can.
pub fn parents_first(jobs: Vec<Drafted>) -> Result<Vec<Drafted>, Invalid> {
    let mut places = HashMap::new();
    for (index, job) in jobs.iter().enumerate() {
        if places.insert(&job.row.job_id, index).is_some() {
            return Err(Invalid::field(
                format!("jobs[{index}].job_id"),
                format!("two jobs have the id {}", job.row.job_id),
            ));
        }
    }
    let parents: Vec<Vec<usize>> = jobs
        .iter()
        .map(|job| {
            job.parents
                .iter()
                .filter_map(|parent| places.get(parent).copied())
                .collect()
        })
        .collect();
    let mut dependants = vec![Vec::new(); jobs.len()];
    for (index, parents) in parents.iter().enumerate() {
        parents
            .iter()
            .for_each(|&parent| dependants[parent].push(index));
    }
    let mut unplaced: Vec<_> = parents.iter().map(Vec::len).collect();
    let mut ready: BinaryHeap<_> = (0..jobs.len())
        .filter(|&index| unplaced[index] == 0)
        .map(Reverse)
        .collect();
    let mut order = Vec::with_capacity(jobs.len());
    while let Some(Reverse(index)) = ready.pop() {
        order.push(index);
        for &dependant in &dependants[index] {
            unplaced[dependant] -= 1;
            ready.extend((unplaced[dependant] == 0).then_some(Reverse(dependant)));
        }
    }
    if let Some(stuck) = unplaced.iter().position(|&count| count > 0) {
        let cycle = cycle_from(stuck, |index| {
            parents[index]
                .iter()
                .copied()
                .find(|&parent| unplaced[parent] > 0)
        });
        let mut names: Vec<_> = cycle
            .iter()
            .take(CYCLE_NAMES)
            .map(|&index| jobs[index].row.label())
            .collect();
        names.extend((cycle.len() > CYCLE_NAMES).then_some("..."));
        names.push(names[0]);
        return Err(Invalid::field(
            "jobs",
            format!("depends_on makes a cycle: {}", names.join(" -> ")),
        ));
    }
    let mut jobs: Vec<_> = jobs.into_iter().map(Some).collect();
    Ok(order
        .into_iter()
        .filter_map(|index| jobs[index].take())
        .collect())
}

/// Follows `next` until it comes back to a job that it has seen.
fn cycle_from(start: usize, next: impl Fn(usize) -> Option<usize>) -> Vec<usize> {
    let (mut path, mut seen, mut here) = (Vec::new(), HashMap::new(), start);
    while !seen.contains_key(&here) {
        seen.insert(here, path.len());
        path.push(here);
        here = next(here).unwrap_or(here);
    }
    path.split_off(seen[&here])
}
