//! Turns a worker's settings back into flags, for a worker that is started elsewhere or later.

use std::path::Path;

use paceline_program::misuse;

use crate::settings::Settings;

/// Flags, each as one word.
#[derive(Default)]
struct Flags(Vec<String>);

impl Settings {
    /// The flags that give these settings. Paths stay as they were given.
    pub fn to_arguments(&self) -> anyhow::Result<Vec<String>> {
        // Every field is named, so that a new one cannot be forgotten.
        let Self {
            name,
            slots,
            memory,
            gpus,
            cache_dir,
            cache_bytes,
            allow_path,
            allow_commands,
            python,
            on_success,
            on_failure,
            label,
            assigned_users,
            steal_targets,
            idle_exit,
            leave_after,
            polite,
            status_file,
        } = self;
        let mut flags = Flags::default();
        flags.add("name", name);
        flags.add("slots", slots);
        flags.add("memory", memory);
        flags.add("gpus", gpus.as_ref().map(|it| list_or_none(it.names())));
        flags.add_paths("cache-dir", cache_dir)?;
        flags.add("cache-bytes", cache_bytes.map(|size| size.0));
        flags.add_paths("allow-path", allow_path)?;
        flags.add_switch("allow-commands", *allow_commands);
        flags.add_paths("python", python)?;
        flags.add("on-success", on_success);
        flags.add("on-failure", on_failure);
        flags.add("label", label);
        flags.add("assigned-users", assigned_users);
        flags.add("steal-targets", steal_targets);
        flags.add("idle-exit", idle_exit.map(|it| it.as_secs_f64()));
        flags.add("leave-after", leave_after.map(|it| it.as_secs_f64()));
        flags.add_switch("polite", *polite);
        flags.add_paths("status-file", status_file)?;
        Ok(flags.0)
    }

    /// Only the settings that say what a worker may run, and for whom. The rest describe one machine.
    pub fn permissions(&self) -> Self {
        Self {
            allow_path: self.allow_path.clone(),
            allow_commands: self.allow_commands,
            python: self.python.clone(),
            on_success: self.on_success.clone(),
            on_failure: self.on_failure.clone(),
            assigned_users: self.assigned_users.clone(),
            steal_targets: self.steal_targets.clone(),
            ..Self::default()
        }
    }
}

impl Flags {
    fn add(&mut self, flag: &str, values: impl IntoIterator<Item = impl ToString>) {
        for value in values {
            self.0.push(format!("--{flag}={}", value.to_string()));
        }
    }

    fn add_paths(
        &mut self,
        flag: &str,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> anyhow::Result<()> {
        for path in paths {
            let path = path.as_ref();
            let Some(text) = path.to_str() else {
                return Err(misuse(format!(
                    "--{flag} {} is not UTF-8, so it cannot be passed on to another worker",
                    path.display()
                )));
            };
            self.add(flag, [text]);
        }
        Ok(())
    }

    fn add_switch(&mut self, flag: &str, is_on: bool) {
        if is_on {
            self.0.push(format!("--{flag}"));
        }
    }
}

fn list_or_none(names: &[String]) -> String {
    if names.is_empty() {
        return "none".into();
    }
    names.join(",")
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    #[test]
    fn every_flag_is_passed_on_as_it_was_given() {
        let given: Vec<_> = "--name=-a --slots=3 --memory=2147483648 --gpus=none --cache-dir=c \
            --cache-bytes=5000000 --allow-path=/a=/b --allow-path=/c --allow-commands --python=python3 \
            --on-success=m:f --on-failure=m:g --label=x --label=y --assigned-users=u --steal-targets=v \
            --idle-exit=0.5 --leave-after=3600 --polite --status-file=s"
            .split(' ')
            .collect();
        let command = Settings::augment_args(Command::new("worker").no_binary_name(true));
        let matches = command.try_get_matches_from(&given).unwrap();
        let settings = Settings::from_arg_matches(&matches).unwrap();
        assert_eq!(settings.to_arguments().unwrap(), given);
    }
}
