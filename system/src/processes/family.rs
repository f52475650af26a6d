//! Tells which processes stem from the leader of a session, on a system where it cannot adopt orphans.

use std::collections::HashSet;

use rustix::process::Pid;

/// A process that has not ended.
#[derive(Clone, Copy)]
pub struct Process {
    pub id: Pid,
    /// The id of its parent.
    pub parent: i32,
    /// The id of its session's leader.
    pub session: i32,
}

/// The members of a leader's session and all their descendants, without the leader itself.
///
/// A process that has both left the session and lost its parent cannot be found.
pub fn family_of(leader: i32, processes: &[Process]) -> Vec<Pid> {
    let mut family = Vec::new();
    let mut known = HashSet::from([leader]);
    loop {
        let size_before = family.len();
        for process in processes {
            let belongs = process.session == leader || known.contains(&process.parent);
            if belongs && known.insert(process.id.as_raw_pid()) {
                family.push(process.id);
            }
        }
        if family.len() == size_before {
            return family;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_family_has_the_sessions_orphans_and_the_descendants_that_left_the_session() {
        let process = |id, parent, session| Process {
            id: Pid::from_raw(id).unwrap(),
            parent,
            session,
        };
        let worker = process(5, 1, 5);
        let leader = process(10, 5, 10);
        let other_leader = process(20, 5, 20);
        let child = process(11, 10, 10);
        let orphan = process(12, 1, 10);
        let left_the_session = process(13, 12, 13);
        let its_child = process(14, 13, 13);
        let processes = [
            its_child,
            left_the_session,
            worker,
            leader,
            other_leader,
            child,
            orphan,
        ];
        let family = family_of(10, &processes);
        let mut ids: Vec<i32> = family.into_iter().map(Pid::as_raw_pid).collect();
        ids.sort();
        assert_eq!(ids, [11, 12, 13, 14]);
    }
}
