//! Reads what the user's own arguments for `sbatch` say of an allocation.

use std::time::Duration;

use paceline_protocol::parse_duration;

/// The short options that matter here, with their long names.
const SHORT_NAMES: [(char, &str); 11] = [
    ('a', "array"),
    ('c', "cpus-per-task"),
    ('G', "gpus"),
    ('h', "help"),
    ('M', "clusters"),
    ('N', "nodes"),
    ('n', "ntasks"),
    ('Q', "quiet"),
    ('t', "time"),
    ('V', "version"),
    ('W', "wait"),
];

/// With these, `sbatch` would not submit exactly one worker that can be found again.
const REFUSED: [&str; 10] = [
    "array",
    "cluster",
    "clusters",
    "help",
    "quiet",
    "test-only",
    "uid",
    "version",
    "wait",
    "wrap",
];

#[derive(Debug, Default, PartialEq)]
pub struct SbatchOptions {
    pub has_time_limit: bool,
    /// `None` also for a job without a limit.
    pub time_limit: Option<Duration>,
    pub cpus: Option<u32>,
    pub memory_bytes: Option<u64>,
    /// Whether any option asks for memory, even if it does not give the sum.
    pub sets_memory: bool,
    pub gpus: Option<u32>,
}

impl SbatchOptions {
    pub fn read(arguments: &[String]) -> Result<Self, String> {
        let mut options = Self::default();
        for (position, argument) in arguments.iter().enumerate() {
            let Some((name, attached)) = name_and_value(argument) else {
                let follows_option = position > 0 && may_take_value(&arguments[position - 1]);
                if argument.starts_with('-') || follows_option {
                    continue;
                }
                return Err(format!(
                    "{argument:?} is no option of sbatch; the script is Paceline's own"
                ));
            };
            let next = arguments.get(position + 1).map(String::as_str);
            options.note(name, attached.or(next).unwrap_or_default())?;
        }
        Ok(options)
    }

    fn note(&mut self, name: &str, value: &str) -> Result<(), String> {
        // sbatch takes any unique start of an option's name.
        let is_shortened = |full: &str| name.len() >= 3 && name != "test" && full.starts_with(name);
        if let Some(full) = REFUSED.iter().find(|full| is_shortened(full)) {
            return Err(format!(
                "sbatch's --{full} cannot be used here: each call must submit one worker"
            ));
        }
        match name {
            _ if (name == "nodes" || name.starts_with("ntasks"))
                && !matches!(value, "1" | "1-1") =>
            {
                return Err(format!(
                    "--{name} {value} would be wasted, since a worker is one task on one node; \
                     use --cpus-per-task and --max-workers"
                ));
            }
            "time" => {
                self.has_time_limit = true;
                self.time_limit = parse_time_limit(value).ok();
            }
            "cpus-per-task" => self.cpus = value.parse().ok(),
            "mem" => self.memory_bytes = parse_memory(value),
            "gpus" | "gpus-per-node" | "gpus-per-task" => self.gpus = Some(count_at_end(value)),
            "gres" => {
                let gpus = value
                    .split(',')
                    .filter(|it| it.split(':').next() == Some("gpu"));
                self.gpus = gpus
                    .map(count_at_end)
                    .reduce(u32::saturating_add)
                    .or(self.gpus);
            }
            _ => {}
        }
        self.sets_memory |= matches!(name, "mem" | "mem-per-cpu" | "mem-per-gpu");
        Ok(())
    }
}

/// The long name of an option, and its value if that is in the same word.
fn name_and_value(argument: &str) -> Option<(&str, Option<&str>)> {
    if let Some(long) = argument.strip_prefix("--") {
        return Some(match long.split_once('=') {
            Some((name, value)) => (name, Some(value)),
            None => (long, None),
        });
    }
    let short = argument.strip_prefix('-')?;
    let (name, rest) = SHORT_NAMES
        .iter()
        .find_map(|&(letter, name)| Some((name, short.strip_prefix(letter)?)))?;
    Some((name, Some(rest).filter(|it| !it.is_empty())))
}

fn may_take_value(argument: &str) -> bool {
    match argument.strip_prefix("--") {
        Some(long) => !long.contains('='),
        None => argument.starts_with('-') && argument.len() == 2,
    }
}

/// For `2`, `a100:2` and `gpu:a100:2`. With no number, Slurm takes one.
fn count_at_end(text: &str) -> u32 {
    let last = text.rsplit(':').next().unwrap_or_default();
    last.parse().unwrap_or(1)
}

/// Slurm's units are powers of 1024, and the default is M. 0 stands for all that the node has.
fn parse_memory(text: &str) -> Option<u64> {
    let text = text.to_ascii_uppercase();
    let text = text.trim_end_matches('B');
    let units = [('K', 10), ('M', 20), ('G', 30), ('T', 40)];
    let with_unit = |(unit, shift)| Some((text.strip_suffix(unit)?, shift));
    let (number, shift) = units.into_iter().find_map(with_unit).unwrap_or((text, 20));
    let bytes = number.parse::<u64>().ok()?.checked_mul(1 << shift)?;
    (bytes > 0).then_some(bytes)
}

/// Reads `--time-limit`: any form of sbatch's `--time`, in which a bare number is minutes, or one such as `4h`.
/// Like Slurm, it rounds up to whole minutes.
pub fn parse_time_limit(text: &str) -> Result<Duration, String> {
    let limit = if text.ends_with(|c: char| c.is_ascii_alphabetic()) {
        parse_duration(text).ok()
    } else {
        slurm_time(text)
    };
    // To Slurm, 0 would mean no limit.
    let limit = limit.filter(|limit| limit.as_secs() > 0);
    let limit = limit.map(|limit| Duration::from_mins(limit.as_secs().div_ceil(60)));
    limit.ok_or_else(|| "give a time such as 30m, 4h or 4:00:00".into())
}

fn slurm_time(text: &str) -> Option<Duration> {
    let (days, clock) = match text.split_once('-') {
        Some((days, clock)) => (Some(days), clock),
        None => (None, text),
    };
    let parts: Vec<_> = clock.split(':').collect();
    let units: &[u64] = match (days, parts.len()) {
        (None, 1 | 2) => &[60, 1],
        (_, 1..=3) => &[3600, 60, 1],
        _ => return None,
    };
    let mut seconds = 86_400 * u64::from(days.unwrap_or("0").parse::<u16>().ok()?);
    for (part, unit) in parts.iter().zip(units) {
        seconds += u64::from(part.parse::<u32>().ok()?) * unit;
    }
    Some(Duration::from_secs(seconds))
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn read(line: &str) -> Result<SbatchOptions, String> {
        SbatchOptions::read(&line.split(' ').map(String::from).collect::<Vec<_>>())
    }

    #[test]
    fn the_size_is_read_in_each_spelling() {
        let wanted = SbatchOptions {
            has_time_limit: true,
            time_limit: Some(Duration::from_secs(300)),
            cpus: Some(8),
            memory_bytes: Some(2 << 30),
            sets_memory: true,
            gpus: Some(2),
        };
        for line in [
            "-p short -c8 --mem=2G -G 2 -t 5 --exclusive -N1",
            "--cpus-per-task 8 --mem 2048 --gres=tmp:9,gpu:a100:2 --time=5 --wait-all-nodes=1",
            "-c 8 --mem=2gb --gpus-per-node=a100:2 -t5 -Aphysics",
        ] {
            assert_eq!(read(line).as_ref(), Ok(&wanted), "{line}");
        }
    }

    #[test]
    fn whatever_would_not_give_one_worker_is_refused() {
        for line in [
            "--array=1-9",
            "--arr 1-9",
            "-a1-9",
            "-W",
            "-N 2",
            "--ntasks=4",
            "--ntasks-per-node=4",
            "-M b",
            "--wrap=x",
            "-c8 job.sh",
        ] {
            assert!(read(line).is_err(), "{line}");
        }
    }

    #[test]
    fn a_time_limit_means_what_it_does_to_sbatch() {
        let forms = [
            ("30", 1800),
            ("1:30", 120),
            ("4:00:00", 14_400),
            ("1-2", 93_600),
            ("1-0:5", 86_700),
            ("90s", 120),
        ];
        for (text, seconds) in forms {
            assert_eq!(
                parse_time_limit(text),
                Ok(Duration::from_secs(seconds)),
                "{text}"
            );
        }
        for text in ["", "0", "0s", "-5", "1:2:3:4", "UNLIMITED", "1.5"] {
            assert!(parse_time_limit(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn an_array_is_refused_among_any_other_words(words in "((-[cGtp]|--(mem|gres|gpus))?[= ]?[0-9a-zGé:,]{0,22} ){0,5}") {
            let line = words + "--array=1-2";
            prop_assert!(read(&line).is_err());
        }
    }
}
