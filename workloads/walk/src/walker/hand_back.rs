//! Turns what is left of a descent into units for other slots.

use paceline_protocol::Text;

use super::{descent::Descent, piece_builder::PieceBuilder};
use crate::{
    piece::Share,
    unit::{Place, Unit},
};

/// About the most units that the subdirectories become, and that the files of one directory do.
const UNITS: usize = 64;
/// Every unit repeats its path, so a very long one is split fewer ways.
const PATHS_BYTES: usize = 256 << 10;

/// Adds to the piece each frame's share, and units for the names that were not visited.
///
/// `ends_unit` says whether the descent came from a unit within its first directory. `steps` is how
/// much the chunk got done; a batch of files is worth a round trip if it has about half as many.
pub fn hand_back(descent: &Descent, ends_unit: bool, steps: u64, builder: &mut PieceBuilder<'_>) {
    let files_per_unit = (steps as usize / 2).max(1);
    let mut directory_units_left = UNITS;
    for (index, frame) in descent.frames.iter().enumerate() {
        let path = &descent.path[..frame.path_len];
        builder.piece.shares.push(Share {
            path: Text(path.to_vec()),
            root_len: descent.place.root_len,
            size: frame.size,
            ends_unit: ends_unit && index == 0,
        });
        builder.reserve(path);
        builder.add_directory(path, frame.own);
        if frame.is_finished() {
            continue;
        }

        let place = descent.place_of(index);
        let units = &mut builder.piece.units;
        // Only one slot at a time can read on in a directory, so that unit goes first.
        if let Some(after) = &frame.unread {
            units.push(Unit::Unread(place.clone(), after.clone()));
        }
        let most_units = PATHS_BYTES / path.len();

        // Subdirectories near the root are likely the largest, so they get the most units.
        let directories = frame.names.remaining_directories();
        let directory_units = directories
            .len()
            .min(directory_units_left / 2)
            .min(most_units);
        directory_units_left -= directory_units;
        add_batches(units, &place, &directories, directory_units);

        let files = frame.names.remaining_others();
        let file_units = (files.len() / files_per_unit).min(UNITS).min(most_units);
        add_batches(units, &place, &files, file_units);
    }
}

/// Shares the names out among about `count` units. Any names at all make at least one.
fn add_batches(units: &mut Vec<Unit>, place: &Place, names: &[&[u8]], count: usize) {
    let batch_len = names.len().div_ceil(count.max(1)).max(1);
    for batch in names.chunks(batch_len) {
        units.push(Unit::Names(place.clone(), Text(batch.join(&b'/'))));
    }
}
