//! The names of all options: those that work, and those that are refused.

use anyhow::bail;

/// What follows an option.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Takes {
    Nothing,
    Value,
    /// The next word is its value, unless that word starts with a dash.
    OptionalText,
    /// The next word is its value, if that word is a number.
    OptionalNumber,
}

/// An option that works.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Known {
    pub full_name: &'static str,
    pub takes: Takes,
}

/// Paceline's own options that take a value. They cannot be abbreviated, so they never hide one of GNU parallel's.
pub const FLEET_OPTIONS: &str = "url token ca-cert data-dir label name priority cpus memory gpus";

// In these lists, spaces separate options and bars separate the names of one option. Its full name is the first.
const FLAGS: &str = "bar cleanup csv dry-run|dr eta exit|x gnu group help|h keep-order|k \
    latest-line|ll line-buffer|line-buffered|lb link|xapply m no-keep-order|nok no-run-if-empty|r null|0 \
    pipe|spreadstdin pipe-part plain plus progress quote|q record-env regexp|regex \
    remove-rec-sep|rrs resume resume-failed retry-failed shuf silent skip-first-line tag transfer \
    ungroup|u v verbose|t version|V will-cite|no-notice|nn X xargs";

const WITH_VALUE: &str = "arg-file|a arg-file-sep arg-sep basefile|bf basenamereplace|bnr \
    basenameextensionreplace|bner block|block-size colsep|C delay delimiter|d dirnamereplace|dnr E \
    env extensionreplace|er halt|halt-on-error header I joblog|jl jobs|j|max-procs|P L max-args|n \
    max-chars|s max-replace-args|N memfree profile|J recend recstart results|result|res retries \
    return seqreplace slotreplace tagstring timeout tmpdir|tempdir total-jobs|total \
    transferfile|transferfiles|tf trc trim workdir|wd";

const WORKING: &[(&str, Takes)] = &[
    (FLAGS, Takes::Nothing),
    (WITH_VALUE, Takes::Value),
    ("eof|e replace|i", Takes::OptionalText),
    ("max-lines|l", Takes::OptionalNumber),
];

/// The options that are refused, with what to do instead.
const REFUSED: &[(&str, &str)] = &[
    (
        "sshlogin|S sshloginfile|slf ssh ssh-delay controlmaster|M filter-hosts rsync-opts",
        "Start a worker on each machine, with `paceline join-line`, and leave this option out",
    ),
    (
        "hostgroups|hostgroup|hgrp|hostgrp",
        "Give the workers labels, and choose among them with --label",
    ),
    (
        "onall nonall",
        "Give each worker a label of its own, and run the command once for each with --label",
    ),
    (
        "rpl parens filter",
        "It needs Perl. Use the placeholders of --plus, or do that step in the command",
    ),
    (
        "round-robin|round shard bin group-by",
        "Use --pipe or --pipe-part, which start one command for each block",
    ),
    (
        "tee",
        "Save the data in a file, and let each command read it",
    ),
    (
        "cat fifo",
        "Use --pipe, and give /dev/stdin as the file's name",
    ),
    ("block-timeout|bt", "Use a smaller --block, or -N"),
    (
        "files|output-as-files",
        "Use --results, which saves each task's output in a file",
    ),
    (
        "compress compress-program|use-compress-program decompress-program|use-decompress-program",
        "Leave it out, and choose a folder with enough room with --tmpdir",
    ),
    (
        "color|colour color-failed|colour-failed|color-fail|colour-fail|cf ctag ctagstring",
        "Use --tag or --tagstring to tell the tasks apart",
    ),
    (
        "tmux tmuxpane",
        "Use --line-buffer --tag to watch the tasks",
    ),
    (
        "tty open-tty|o interactive|p",
        "Tasks have no terminal. Check the commands with --dry-run, and use -u to see output at once",
    ),
    (
        "semaphore semaphore-name|id semaphore-timeout|st bg fg wait",
        "Write the commands to one `paceline parallel`, a line each, and limit them with -j",
    ),
    (
        "sql sql-master sql-worker sql-and-worker",
        "A scheduler keeps the queue: start one with `paceline up`. For a table, use --results out.csv",
    ),
    (
        "load limit noswap memsuspend",
        "Limit the tasks with -j or --memfree",
    ),
    ("nice", "Put `nice -n N` at the start of the command"),
    (
        "term-seq",
        "Leave it out. A task gets SIGTERM, and SIGKILL if it does not end",
    ),
    (
        "process-slot-var",
        "Use {%} or $PARALLEL_JOBSLOT, which count from 1",
    ),
    (
        "template|tmpl",
        "Write the file in the command, for example with sed",
    ),
    ("shell-quote", "Use `printf %q`, or -q"),
    (
        "shebang|hashbang shebang-wrap embed",
        "Write a shell script that calls `paceline parallel`",
    ),
    (
        "session",
        "Export what the tasks need, and name it with --env",
    ),
    (
        "use-sockets-instead-of-threads use-cores-instead-of-threads use-cpus-instead-of-cores",
        "Give the number of job slots with -j",
    ),
    (
        "number-of-cpus number-of-cores number-of-sockets number-of-threads",
        "Use `nproc` or `lscpu`",
    ),
    (
        "show-limits max-line-length-allowed",
        "Batches stay below 63,664 bytes, and -s lowers that",
    ),
    (
        "minversion citation|bibtex shell-completion debug|D tollef",
        "It is about GNU parallel itself, so leave it out",
    ),
];

/// An option in one of the lists.
#[derive(Clone, Copy)]
struct Entry {
    names: &'static str,
    /// What follows it, or what to do instead of it.
    support: Result<Takes, &'static str>,
}

impl Entry {
    fn full_name(self) -> &'static str {
        self.names.split('|').next().unwrap_or(self.names)
    }

    fn has_name(self, is_wanted: impl Fn(&str) -> bool) -> bool {
        self.names.split('|').any(is_wanted)
    }

    fn accept(self, as_written: &str) -> anyhow::Result<Known> {
        let full_name = self.full_name();
        let full = with_dashes(full_name);
        match self.support {
            Ok(takes) => Ok(Known { full_name, takes }),
            Err(advice) if full == as_written => bail!("{full} is not supported. {advice}"),
            Err(advice) => bail!("{as_written} ({full}) is not supported. {advice}"),
        }
    }
}

fn entries() -> impl Iterator<Item = Entry> {
    let working = WORKING.iter().map(|(list, takes)| (*list, Ok(*takes)));
    let refused = REFUSED.iter().map(|(list, advice)| (*list, Err(*advice)));
    working.chain(refused).flat_map(|(list, support)| {
        let options = list.split_whitespace();
        options.map(move |names| Entry { names, support })
    })
}

pub fn is_full_name(name: &str) -> bool {
    name == "local" || entries().any(|entry| entry.full_name() == name)
}

/// The option as a user writes it.
pub fn with_dashes(name: &str) -> String {
    let dashes = if name.len() == 1 { "-" } else { "--" };
    format!("{dashes}{name}")
}

pub fn find_short(letter: char) -> anyhow::Result<Known> {
    let letter = letter.to_string();
    match entries().find(|entry| entry.has_name(|name| name == letter)) {
        Some(entry) => entry.accept(&format!("-{letter}")),
        None => bail!("there is no option -{letter}. See `paceline parallel --help`"),
    }
}

/// Finds an option by a name or by the start of one. Case, and dashes within the name, do not count.
pub fn find_long(written: &str) -> anyhow::Result<Known> {
    if let Some(full_name) = FLEET_OPTIONS.split(' ').find(|name| *name == written) {
        let takes = Takes::Value;
        return Ok(Known { full_name, takes });
    }
    if written == "local" {
        return Ok(Known {
            full_name: "local",
            takes: Takes::Nothing,
        });
    }
    let as_written = format!("--{written}");
    let wanted = written.replace(['-', '_'], "").to_lowercase();
    let is_exact = |name: &str| name.replace('-', "") == wanted;
    if let Some(entry) = entries().find(|entry| entry.has_name(is_exact)) {
        return entry.accept(&as_written);
    }
    let is_longer = |name: &str| !wanted.is_empty() && name.replace('-', "").starts_with(&wanted);
    let candidates: Vec<_> = entries().filter(|e| e.has_name(is_longer)).collect();
    match candidates[..] {
        [entry] => entry.accept(&as_written),
        [] => bail!("there is no option {as_written}. See `paceline parallel --help`"),
        _ => {
            let names = candidates
                .iter()
                .map(|entry| with_dashes(entry.full_name()));
            let names = names.collect::<Vec<_>>().join(", ");
            bail!("{as_written} could be any of {names}. Write more of its name")
        }
    }
}
