//! Turns what is left of a descent into units for other slots.

use paceline_protocol::Text;

use super::{
    notes::Notes,
    stack::{Descent, TRAIL},
};
use crate::{
    paths,
    piece::Share,
    unit::{Place, Unit},
};

/// About the most units that the subdirectories become, and that the files of one directory do.
const UNITS: usize = 64;
/// Every unit repeats its path, so a very long one is split fewer ways.
const PATHS_BYTES: usize = 256 << 10;

/// `steps` is how much the chunk got done, which is the measure of a batch of files that is worth a trip.
pub fn hand_back(descent: &Descent, ends_unit: bool, steps: u64, notes: &mut Notes<'_>) {
    let Place {
        root_len,
        root_inode,
        ..
    } = descent.place;
    let mut allowance = UNITS;
    for (index, frame) in descent.frames.iter().enumerate() {
        let path = &descent.path[..frame.path_len];
        let ends_unit = ends_unit && index == 0;
        notes.piece.shares.push(Share {
            path: Text(path.to_vec()),
            root_len,
            size: frame.size,
            ends_unit,
        });
        notes.reserve(path);
        if frame.names.is_empty() && frame.unread.is_none() {
            continue;
        }

        let trail = &descent.trail[..descent.trail.len() + index + 1 - descent.frames.len()];
        let skips = descent
            .place
            .skips
            .iter()
            .filter(|skip| paths::beneath(&skip.0, path).is_some());
        let place = Place {
            path: Text(path.to_vec()),
            root_len,
            root_inode,
            volume: frame.volume,
            trail: trail[trail.len().saturating_sub(TRAIL)..].to_vec(),
            skips: skips.cloned().collect(),
        };
        // Only one slot at a time can read on, so that goes first.
        notes.piece.units.extend(
            frame
                .unread
                .clone()
                .map(|after| Unit::Unread(place.clone(), after)),
        );

        // Subdirectories near the root are likely the largest, so they get the most units.
        let (directories, files) = frame.names.remaining();
        let most = PATHS_BYTES / path.len();
        let directory_units = directories.len().min(allowance / 2).min(most);
        allowance -= directory_units;
        let file_units = (files.len() / (steps as usize / 2).max(1))
            .min(UNITS)
            .min(most);
        for (names, units) in [(directories, directory_units), (files, file_units)] {
            let batches = names.chunks(names.len().div_ceil(units.max(1)).max(1));
            notes
                .piece
                .units
                .extend(batches.map(|batch| Unit::Names(place.clone(), Text(batch.join(&b'/')))));
        }
    }
}
