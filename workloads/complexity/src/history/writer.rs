//! Stores what is known of a history's paths, once its files have their numbers.

use std::io;

use paceline_workload::Host;

use super::{
    differences::PathChange,
    lineage::Lineages,
    pages::Pages,
    stored::{
        CHANGES, COMPARED, Change, Compared, File, Ownership, ROLES, Role, TIP, TIP_OWNERSHIP,
        TipFile, Versions,
    },
};

pub struct Writer<'a> {
    pub host: &'a dyn Host,
    /// By the path's number.
    pub paths: &'a [&'a [u8]],
    /// By the path's number.
    pub ownership: &'a [Ownership],
    /// Each file's number, in order of first appearance.
    pub numbers: &'a [u32],
    /// By the file's number. [`Writer::compared`] and [`Writer::tip`] fill them in.
    pub roles: Vec<Role>,
}

impl Writer<'_> {
    pub fn changes(&self, changes: &[(u32, PathChange)]) -> io::Result<()> {
        let mut pages = Pages::new(self.host, CHANGES);
        for &(commit, change) in changes {
            pages.push(&Change {
                commit,
                versions: self.numbered(change.versions),
                ownership: self.ownership[change.path as usize],
            })?;
        }
        pages.finish()
    }

    pub fn compared(&mut self, changes: &[PathChange]) -> io::Result<()> {
        let mut compared = Vec::new();
        for change in changes {
            let ownership = self.ownership[change.path as usize];
            if matches!(ownership, Ownership::Foreign(_)) {
                continue;
            }
            let versions = self.numbered(change.versions);
            for file in versions.old.into_iter().chain(versions.new) {
                self.roles[file as usize].is_checked = true;
            }
            compared.push(Compared {
                path: self.path_text(change),
                versions,
                ownership,
            });
        }
        Pages::write_all(self.host, COMPARED, &compared)
    }

    /// Stores the tip's paths, and marks those of the `files` whose functions are wanted. It gives the tip's size.
    pub fn tip(
        &mut self,
        added: &[PathChange],
        lineages: &Lineages,
        files: &mut [File],
    ) -> io::Result<u64> {
        let mut tip_files = Vec::new();
        let mut tip_ownership = Vec::new();
        let mut bytes = 0;
        for change in added {
            let Some(number) = self.numbered(change.versions).new else {
                continue;
            };
            let ownership = self.ownership[change.path as usize];
            let file = &mut files[number as usize];
            file.is_at_tip |= !matches!(ownership, Ownership::Foreign(_));
            bytes += file.bytes;
            self.roles[number as usize].is_always_listed |= ownership == Ownership::Own;
            tip_ownership.push(ownership);
            tip_files.push(TipFile {
                path: self.path_text(change),
                file: number,
                changes: lineages.changes_of(self.paths[change.path as usize]),
            });
        }
        Pages::write_all(self.host, TIP, &tip_files)?;
        Pages::write_all(self.host, TIP_OWNERSHIP, &tip_ownership)?;
        Ok(bytes)
    }

    /// Stores the roles if any file has one, and returns whether it did.
    pub fn roles(self) -> io::Result<bool> {
        let has_roles = self.roles.iter().any(|role| *role != Role::default());
        if has_roles {
            Pages::write_all(self.host, ROLES, &self.roles)?;
        }
        Ok(has_roles)
    }

    fn numbered(&self, places: Versions) -> Versions {
        let number = |place: u32| self.numbers[place as usize];
        Versions {
            old: places.old.map(number),
            new: places.new.map(number),
        }
    }

    fn path_text(&self, change: &PathChange) -> String {
        String::from_utf8_lossy(self.paths[change.path as usize]).into()
    }
}
