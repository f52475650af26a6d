//! Finds the file systems that a walk reaches by more than one way.
//!
//! A mounted file system's volume comes from the path of its mount point, so two mounts of one
//! file system have two volumes. The scheduler must know that they are the same, or it would count
//! a hard-linked file once for each.

use std::collections::BTreeMap;

use paceline_system::mounts::{CAN_MOUNT_TWICE, device_at, mount_points};

use super::{examine::mount_volume, hangs::Hangs, job::Job, roots::Surveyed, watch::Watch};
use crate::paths;

/// For each mount under the roots that repeats a root's file system or an earlier mount's, its
/// volume and that one's.
pub fn same_volumes(
    job: &Job,
    roots: &[Surveyed],
    hangs: &Hangs,
    watch: &Watch,
) -> BTreeMap<u64, u64> {
    let mut same = BTreeMap::new();
    if !CAN_MOUNT_TWICE || job.options.one_file_system {
        return same;
    }
    let mut volume_by_device = BTreeMap::new();
    for root in roots {
        volume_by_device.insert(root.device, root.place.volume);
    }
    for mount_point in mount_points() {
        for root in roots {
            let Some(rest) = paths::beneath(paths::of(&mount_point), &root.local) else {
                continue;
            };
            let root_len = root.place.root_len;
            let path = paths::join(root.place.root(), rest);
            let mut way_down = paths::lineage(&path, root_len).skip(1);
            let is_excluded = way_down.any(|step| job.exclude.matches(step));
            let is_too_deep = |depth| !job.options.may_read_at(depth);
            if rest.is_empty()
                || is_excluded
                || is_too_deep(paths::depth(&path, root_len))
                || hangs.covering(&path).is_some()
            {
                continue;
            }
            let Some(device) = watch.during(&path, root_len, || device_at(&mount_point)) else {
                continue;
            };
            let volume = mount_volume(&path);
            let first = *volume_by_device.entry(device).or_insert(volume);
            if first != volume {
                same.insert(volume, first);
            }
        }
    }
    same
}
