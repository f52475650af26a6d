//! Chooses where the tasks run, and how many at once.

use std::{path::Path, sync::Arc};

use crate::{
    backend::{Backend, Connect, EventSink, RunSettings},
    bytes::contains,
    driver::Window,
    fleet,
    local::{self, Launcher, Local, Processes},
    messages::say,
    options::{Jobs, Options},
    slots::cpus,
    template::Meaning,
    templates::Templates,
    variables,
};

/// How many blocks of `--pipe` are on their way for each job slot of a fleet.
const BLOCKS_PER_SLOT: usize = 4;

pub struct Place {
    pub is_fleet: bool,
    /// The number of job slots that batches and the parts of files are divided among.
    pub slots: usize,
    pub window: Window,
}

impl Place {
    /// Also gives the backend, unless the run is dry. It is not yet told how many tasks may run.
    pub fn choose(
        options: &Options,
        templates: &Templates,
        shell: &Path,
        connect: Connect<'_>,
        processes: Arc<Processes>,
        events: EventSink,
    ) -> anyhow::Result<(Self, Option<Box<dyn Backend>>)> {
        if options.has("dry-run") {
            return Ok((Self::this_machine(options), None));
        }
        if !options.has("local") {
            let settings = fleet::settings(options, &templates.command, shell);
            if let Some(mut backend) = connect(&settings, events.clone())? {
                if let Err(error) = fleet::check(options, &templates.command) {
                    backend.finish();
                    return Err(error);
                }
                let place = Self::fleet(options, templates, &settings, &mut *backend);
                return Ok((place, Some(backend)));
            }
        }
        warn_of_fleet_options(options);
        let launcher = Launcher::new(options, shell.to_owned(), processes, events);
        let backend = Box::new(Local::new(launcher, &options.running));
        Ok((Self::this_machine(options), Some(backend)))
    }

    fn this_machine(options: &Options) -> Self {
        let jobs = options.running.jobs.unwrap_or(Jobs::Offset(0));
        let most = local::most_slots();
        let wanted = jobs.resolve(cpus()).unwrap_or(most);
        if wanted > most {
            say(format!(
                "only {most} tasks run at once, and not {wanted}. Raise `ulimit -n` and `ulimit -u`"
            ));
        }
        let slots = wanted.min(most);
        Self {
            is_fleet: false,
            slots,
            window: Window::Slots(slots),
        }
    }

    fn fleet(
        options: &Options,
        templates: &Templates,
        settings: &RunSettings,
        backend: &mut dyn Backend,
    ) -> Self {
        let sent = settings.variables.iter().cloned().collect();
        variables::warn_of_missing(&options.running.variables, &sent);
        let fleet_slots = backend.slots();
        let most_running = options
            .running
            .jobs
            .and_then(|jobs| jobs.resolve(fleet_slots));
        backend.set_most_running(most_running);
        let slots = most_running.unwrap_or(fleet_slots);
        let needs_slots = most_running == Some(1)
            || options.running.halt.is_some()
            || uses_slot_numbers(templates, settings);
        let window = if needs_slots {
            Window::Slots(slots)
        } else if options.pipes() {
            Window::Ahead(slots.min(fleet_slots) * BLOCKS_PER_SLOT)
        } else {
            Window::Ahead(usize::MAX)
        };
        Self {
            is_fleet: true,
            slots,
            window,
        }
    }
}

fn uses_slot_numbers(templates: &Templates, settings: &RunSettings) -> bool {
    let values = settings
        .variables
        .iter()
        .map(|(_, value)| value.as_encoded_bytes());
    let mut code = values.chain([&settings.command[..]]);
    let is_slot = |meaning: &Meaning| {
        matches!(
            meaning,
            Meaning::Slot | Meaning::PaddedSlot | Meaning::Variable(_)
        )
    };
    templates.have(is_slot) || code.any(|code| contains(code, b"PARALLEL_JOBSLOT"))
}

fn warn_of_fleet_options(options: &Options) {
    let reason = if options.has("local") {
        "--local is given"
    } else {
        "no scheduler is configured"
    };
    if !options.fleet.is_empty() {
        let names: Vec<_> = options
            .fleet
            .iter()
            .map(|(name, _)| format!("--{name}"))
            .collect();
        say(format!(
            "{reason}, so the tasks run on this machine, without {}",
            names.join(", ")
        ));
    }
    if options.sends_or_returns_files() {
        say(format!(
            "{reason}, so the tasks run on this machine, and no file is sent or returned"
        ));
    }
}
