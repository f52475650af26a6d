//! Gives each returned file a name of its own, so that none replaces another when they are put in one folder.

use std::collections::HashMap;

use paceline_usercode::files::{MAX_PART_BYTES, folders_of};
use ring::digest::{SHA256, digest};

/// What follows a name's last dot is its extension only if it is at most this long.
const MAX_EXTENSION_BYTES: usize = 16;

/// The names that have been given out. It holds their hashes, so a million take about 50 MB.
#[derive(Default)]
pub struct UniqueNames(HashMap<[u8; 16], Taken>);

struct Taken {
    is_folder: bool,
    /// The number to try first for the next file that wants this name.
    next_number: u32,
}

impl UniqueNames {
    /// Gives `name` if it is free. Otherwise the first part that is taken gets a number, as in `result.2.txt`.
    pub fn claim(&mut self, name: &[u8], is_folder: bool) -> Vec<u8> {
        let folders = folders_of(name).count();
        let mut path = Vec::with_capacity(name.len());
        for (depth, part) in name.split(|&byte| byte == b'/').enumerate() {
            if depth > 0 {
                path.push(b'/');
            }
            path = self.claim_part(&path, part, is_folder || depth < folders);
        }
        path
    }

    /// Any number of files may share a folder.
    fn claim_part(&mut self, parent: &[u8], part: &[u8], is_folder: bool) -> Vec<u8> {
        let wanted = [parent, part].concat();
        if self.try_take(&wanted, is_folder) {
            return wanted;
        }
        let wanted_key = key(&wanted);
        // Every file in a folder that was renamed must find the same new folder.
        let mut number = if is_folder {
            2
        } else {
            self.0[&wanted_key].next_number
        };
        loop {
            let numbered = [parent, &name_with_tag(part, &number.to_string())].concat();
            number += 1;
            if self.try_take(&numbered, is_folder) {
                if !is_folder {
                    self.0.get_mut(&wanted_key).expect("taken").next_number = number;
                }
                return numbered;
            }
        }
    }

    fn try_take(&mut self, path: &[u8], is_folder: bool) -> bool {
        let mut was_free = false;
        let taken = self.0.entry(key(path)).or_insert_with(|| {
            was_free = true;
            Taken {
                is_folder,
                next_number: 2,
            }
        });
        was_free || (is_folder && taken.is_folder)
    }
}

fn key(path: &[u8]) -> [u8; 16] {
    let hash = digest(&SHA256, path);
    *hash.as_ref().first_chunk().expect("a hash has 32 bytes")
}

/// Puts `.tag` before the extension of a name without slashes, and shortens the name if it would be too long.
pub fn name_with_tag(name: &[u8], tag: &str) -> Vec<u8> {
    let dot = name.iter().rposition(|&byte| byte == b'.');
    let dot = dot.filter(|&dot| dot > 0 && name.len() - dot <= MAX_EXTENSION_BYTES);
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    let room = MAX_PART_BYTES - extension.len() - tag.len() - ".".len();
    let length = match str::from_utf8(stem) {
        Ok(text) => text.floor_char_boundary(room),
        Err(_) => room.min(stem.len()),
    };
    [&stem[..length], b".", tag.as_bytes(), extension].concat()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_first_file_keeps_its_name_and_later_ones_get_numbers() {
        let mut names = UniqueNames::default();
        let wanted = ["d/a.txt", "d/a.txt", "d/a.txt", "d", ".x", ".x/y", ".x/z"];
        let given =
            wanted.map(|name| String::from_utf8(names.claim(name.as_bytes(), false)).unwrap());
        let expected = [
            "d/a.txt",
            "d/a.2.txt",
            "d/a.3.txt",
            "d.2",
            ".x",
            ".x.2/y",
            ".x.2/z",
        ];
        assert_eq!(given, expected);
    }

    #[test]
    fn a_long_name_stays_within_what_a_file_system_takes() {
        let name = format!("{}.txt", "é".repeat(125));
        let tagged = String::from_utf8(name_with_tag(name.as_bytes(), "22")).unwrap();
        assert!(tagged.len() <= MAX_PART_BYTES && tagged.ends_with("é.22.txt"));
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn no_file_gets_the_name_of_another_or_of_a_folder(
            wanted in prop::collection::vec("[ab](\\.2)?(/[ab](\\.2)?){0,2}", 0..40),
        ) {
            let mut names = UniqueNames::default();
            let given: Vec<_> = wanted.iter().map(|name| names.claim(name.as_bytes(), false)).collect();
            let files: HashSet<_> = given.iter().map(Vec::as_slice).collect();
            prop_assert_eq!(files.len(), wanted.len());
            for name in &given {
                prop_assert!(folders_of(name).all(|folder| !files.contains(folder)));
            }
        }
    }
}
