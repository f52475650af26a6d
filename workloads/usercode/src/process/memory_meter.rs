//! Measures the memory of a tree of processes on Linux, through `/proc`. That needs no privileges.
//!
//! It counts the pages that the system cannot drop: a process's own, and shared memory. Files that
//! are mapped do not count.

use std::{collections::HashMap, fs, path::Path, process, sync::LazyLock};

use paceline_system::processes;

/// If the processes beside a tree's largest hold this much, pages that they share could distort the
/// sum. Finding those is slow, since the kernel must then visit every page.
const WORTH_FINDING_SHARED_PAGES: u64 = 32 << 20;

/// Some kernels are built without the files that list a thread's children.
static HAS_LISTS_OF_CHILDREN: LazyLock<bool> = LazyLock::new(|| {
    let own_id = process::id();
    Path::new(&format!("/proc/{own_id}/task/{own_id}/children")).exists()
});

/// Serves one round of measurements. Make a new one for the next round.
pub struct MemoryMeter {
    /// Each process's children, from a scan of all processes. `None` where the kernel lists them.
    scanned_children: Option<HashMap<u32, Vec<u32>>>,
}

/// What `/proc/PID/status` says of a process's memory, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Status {
    /// Its own pages and its shared memory.
    held: u64,
    mapped_files: u64,
    address_space: u64,
}

impl MemoryMeter {
    /// Whether this system tells the memory of a process.
    pub fn is_supported() -> bool {
        read_status(process::id()).is_some()
    }

    /// How much more the machine can give without swapping.
    pub fn available_bytes() -> Option<u64> {
        paceline_system::memory::available_bytes()
    }

    pub fn for_this_moment() -> Self {
        if !*HAS_LISTS_OF_CHILDREN {
            return Self::from_scan();
        }
        Self {
            scanned_children: None,
        }
    }

    fn from_scan() -> Self {
        let mut children: HashMap<u32, Vec<u32>> = HashMap::new();
        for process in processes::all() {
            let siblings = children.entry(process.parent.cast_unsigned()).or_default();
            siblings.push(process.id.as_raw_pid().cast_unsigned());
        }
        Self {
            scanned_children: Some(children),
        }
    }

    /// What the descendants of a process hold between them; `None` if it has none.
    pub fn bytes_below(&self, ancestor: u32) -> Option<u64> {
        let descendants = self.descendants(ancestor);
        let largest = descendants.values().max()?;
        let sum: u64 = descendants.values().sum();
        if sum - largest < WORTH_FINDING_SHARED_PAGES {
            return Some(sum);
        }
        let mut sum_of_shares = 0;
        for &id in descendants.keys() {
            // A process that has ended meanwhile has left its pages to the others.
            let held_now = || read_status(id).map(|status| status.held);
            sum_of_shares += read_share(id).or_else(held_now).unwrap_or(0);
        }
        Some(sum_of_shares)
    }

    /// What each descendant holds, by its id.
    fn descendants(&self, ancestor: u32) -> HashMap<u32, u64> {
        let mut found = HashMap::new();
        let mut parents: Vec<(u32, Option<Status>)> = vec![(ancestor, None)];
        while let Some((parent, parents_status)) = parents.pop() {
            for child in self.children(parent) {
                let Some(status) = read_status(child) else {
                    continue;
                };
                if parents_status.is_some_and(|parents| status.is_same_memory_as(parents)) {
                    continue;
                }
                if found.insert(child, status.held).is_none() {
                    parents.push((child, Some(status)));
                }
            }
        }
        found
    }

    fn children(&self, parent: u32) -> Vec<u32> {
        if let Some(scanned) = &self.scanned_children {
            return scanned.get(&parent).cloned().unwrap_or_default();
        }
        // The kernel lists a child under the thread that started it.
        let threads = fs::read_dir(format!("/proc/{parent}/task"));
        let mut children = Vec::new();
        for thread in threads.into_iter().flatten().flatten() {
            let list = fs::read_to_string(thread.path().join("children")).unwrap_or_default();
            let ids = list.split_ascii_whitespace().map(str::parse::<u32>);
            children.extend(ids.flatten());
        }
        children
    }
}

impl Status {
    fn parse(text: &str) -> Option<Self> {
        let held = match field_bytes(text, "RssAnon:") {
            Some(own) => own.saturating_add(field_bytes(text, "RssShmem:")?),
            // Old kernels and some sandboxes give only the total, with mapped files in it.
            None => field_bytes(text, "VmRSS:")?,
        };
        Some(Self {
            held,
            mapped_files: field_bytes(text, "RssFile:").unwrap_or(0),
            address_space: field_bytes(text, "VmSize:").unwrap_or(0),
        })
    }

    /// A child that is about to start a program may borrow its parent's memory, and then shows all
    /// of it as its own. A real copy differs, since it begins with few pages of mapped files.
    fn is_same_memory_as(self, parent: Self) -> bool {
        self.mapped_files > 0
            && self.mapped_files == parent.mapped_files
            && self.address_space == parent.address_space
    }
}

fn read_status(id: u32) -> Option<Status> {
    // The process's name is in the file, and may be any bytes.
    let bytes = fs::read(format!("/proc/{id}/status")).ok()?;
    Status::parse(&String::from_utf8_lossy(&bytes))
}

/// What a process holds, with each page divided among the processes that share it.
fn read_share(id: u32) -> Option<u64> {
    let text = fs::read_to_string(format!("/proc/{id}/smaps_rollup")).ok()?;
    match field_bytes(&text, "Pss_Anon:") {
        Some(own) => Some(own + field_bytes(&text, "Pss_Shmem:")?),
        None => field_bytes(&text, "Pss:"),
    }
}

/// Reads a line such as `RssAnon:   1024 kB`.
fn field_bytes(text: &str, name: &str) -> Option<u64> {
    let value = text.lines().find_map(|line| line.strip_prefix(name))?;
    let kibibytes: u64 = value.strip_suffix("kB")?.trim().parse().ok()?;
    kibibytes.checked_mul(1024)
}

#[cfg(test)]
mod tests {
    use std::{
        io::{BufRead, BufReader},
        process::{Command, Stdio},
    };

    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn this_machine_says_how_much_it_has_available() {
        assert!(MemoryMeter::available_bytes().unwrap() > 1 << 20);
    }

    #[test]
    fn mapped_files_count_only_where_the_kernel_cannot_tell_them_apart() {
        let held = |text| Status::parse(text).map(|status| status.held);
        let full = "VmRSS:\t 111 kB\nRssAnon:\t 1 kB\nRssFile:\t 100 kB\nRssShmem:\t 10 kB\n";
        assert_eq!(held(full), Some(11 << 10));
        assert_eq!(held("VmRSS:\t 111 kB\n"), Some(111 << 10));
        assert_eq!(held("Name:\tRssAnon: 5 kB\nState:\tZ (zombie)\n"), None);
    }

    #[test]
    fn pages_that_forked_processes_share_count_once_however_the_processes_are_found() {
        let program = "import os, sys
data = b'x' * (100 << 20)
if os.fork() and os.fork():
    print('ready', flush=True)
sys.stdin.read()";
        let mut shell = Command::new("sh")
            .args(["-c", r#"python3 -c "$0"; exit"#, program])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut output = BufReader::new(shell.stdout.take().unwrap());
        output.read_line(&mut String::new()).unwrap();

        for meter in [MemoryMeter::for_this_moment(), MemoryMeter::from_scan()] {
            assert_eq!(meter.descendants(shell.id()).len(), 3);
            let mebibytes = meter.bytes_below(shell.id()).unwrap() >> 20;
            assert!((100..130).contains(&mebibytes), "{mebibytes} MiB");
        }
        shell.wait().unwrap();
        assert_eq!(MemoryMeter::for_this_moment().bytes_below(shell.id()), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_field_is_read_whatever_the_process_is_named(name in "[^\n]{0,15}", kibibytes: u64) {
            let text = format!("Name:\t{name}\nRssAnon:\t{kibibytes:>8} kB\n");
            prop_assert_eq!(field_bytes(&text, "RssAnon:"), kibibytes.checked_mul(1024));
        }
    }
}
