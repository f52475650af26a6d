//! Numbers a history's distinct files, in the order in which they are scored.

use super::stored::File;

/// The files are scored in up to this many periods of the history, oldest first, so that a long job
/// has rows to show while it runs.
const PERIODS: usize = 16;
const FILES_IN_SHORTEST_PERIOD: usize = 8192;

pub struct Numbered {
    /// In order of number.
    pub files: Vec<File>,
    /// Each file's number, in order of first appearance.
    pub numbers: Vec<u32>,
}

/// Numbers files that come in order of first appearance. Within a period, the versions of one path
/// get neighbouring numbers, since git keeps them as deltas of one another.
pub fn number_files(files: Vec<File>) -> Numbered {
    let period_len = files.len().div_ceil(PERIODS).max(FILES_IN_SHORTEST_PERIOD);
    let mut numbers = vec![0; files.len()];
    let mut placed: Vec<_> = files.into_iter().enumerate().collect();
    for period in placed.chunks_mut(period_len) {
        // The name comes before the folder, so that a file stays together when it is moved.
        period.sort_by_cached_key(|(_, file)| {
            Vec::from_iter(file.path.rsplitn(2, '/').map(str::to_owned))
        });
    }
    for (number, &(place, _)) in (0..).zip(&placed) {
        numbers[place] = number;
    }
    let files = placed.into_iter().map(|(_, file)| file).collect();
    Numbered { files, numbers }
}
