//! Sets up a run: its input, its backend and its output.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::{Context, ensure};
use rand::seq::SliceRandom;

use crate::{
    backend::Connect,
    bytes::Bytes,
    driver::{Driver, Parts},
    halt::Halt,
    inbox::Inbox,
    input::{Batches, Blocks, Limits, Reader, Table, Work, WorkList, file_parts, open_sources},
    local::{Pacing, Processes},
    messages::say,
    options::Options,
    output::{History, Printer},
    place::Place,
    shell,
    signals::SharedBackend,
    tasks::TaskMaker,
    template::{Header, Meaning},
    templates::Templates,
};

/// Gives the exit code.
pub fn run(options: &Options, connect: Connect<'_>) -> anyhow::Result<u8> {
    let shell = shell::choose()?;
    // What can be wrong with the command line is found before a scheduler hears of it.
    let templates = Templates::new(options, &shell, &Header::default())?;
    let history = History::read(options)?;
    let reads_sources = !options.has("pipe-part") && !options.has("retry-failed");
    let readers = if reads_sources {
        open_sources(options)?
    } else {
        Vec::new()
    };

    let inbox = Arc::new(Inbox::default());
    let processes = Arc::new(Processes::default());
    let events = inbox.event_sink();
    let (place, backend) = Place::choose(
        options,
        &templates,
        &shell,
        connect,
        processes.clone(),
        events,
    )?;
    let backend = SharedBackend::new(backend, inbox.clone());
    let drive = || {
        backend
            .handle_signals(processes)
            .context("cannot handle signals")?;
        let input = Input::open(options, readers, history.failed, place.slots)?;
        let header = input.header();
        let templates = Templates::new(options, &shell, &header)?;
        templates.warnings(options, &header).iter().for_each(say);
        let printer = Printer::new(options, &header.names_in_results())?;
        let (list, total) = input.into_work(options, &templates, place.slots)?;
        inbox.read_in_background(list);
        let paces_itself = place.is_fleet || options.has("dry-run");
        let parts = Parts {
            maker: TaskMaker {
                options,
                templates,
                is_on_fleet: place.is_fleet,
                total,
                slots: place.slots,
            },
            window: place.window,
            pacing: if paces_itself {
                Pacing::default()
            } else {
                Pacing::new(&options.running)
            },
            done_earlier: history.done,
            printer,
            backend: &backend,
            inbox: &inbox,
        };
        Driver::new(parts).run()
    };
    let exit_code = drive();
    backend.finish();
    exit_code
}

/// The input, once its header is read.
enum Input {
    Arguments(Table),
    Blocks(Box<Blocks>),
    /// All the work is known already.
    Listed(Vec<Work>),
}

impl Input {
    fn open(
        options: &Options,
        mut readers: Vec<Reader>,
        failed: BTreeMap<u64, Bytes>,
        slots: usize,
    ) -> anyhow::Result<Self> {
        if options.has("retry-failed") {
            let again = |(number, command)| Work {
                number,
                records: vec![vec![command]],
                input: None,
            };
            return Ok(Self::Listed(failed.into_iter().map(again).collect()));
        }
        if options.has("pipe-part") {
            return Ok(Self::Listed(file_parts(options, slots)?));
        }
        if options.has("pipe") {
            return Ok(Self::Blocks(Box::new(Blocks::new(
                readers.remove(0),
                options,
            )?)));
        }
        Ok(Self::Arguments(Table::read(readers, options)?))
    }

    fn header(&self) -> Header {
        match self {
            Self::Arguments(table) => table.header.clone(),
            _ => Header::default(),
        }
    }

    /// Also gives the number of tasks, if it is known. If that is needed, this reads the whole input.
    fn into_work(
        self,
        options: &Options,
        templates: &Templates,
        slots: usize,
    ) -> anyhow::Result<(WorkList, Option<u64>)> {
        let promised = options.input.total;
        let shows_total =
            templates.have(|meaning| matches!(meaning, Meaning::Total | Meaning::PaddedNumber));
        let all = match self {
            Self::Blocks(blocks) => {
                ensure!(
                    !shows_total || promised.is_some(),
                    "{{##}} and {{0#}} need the number of blocks, which --pipe does not know. Use --pipe-part"
                );
                return Ok((blocks, promised));
            }
            Self::Listed(mut all) => {
                if options.has("shuf") {
                    all.shuffle(&mut rand::rng());
                }
                all
            }
            Self::Arguments(Table { mut records, .. }) => {
                if options.has("shuf") {
                    let mut all: Vec<_> = records.collect();
                    all.shuffle(&mut rand::rng());
                    records = Box::new(all.into_iter());
                }
                let batches = Batches::new(
                    records,
                    templates.length_estimate(),
                    Limits::new(options, slots),
                );
                let halts_at_share = options.running.halt.is_some_and(Halt::needs_total);
                let needs_total =
                    shows_total || halts_at_share || options.has("bar") || options.has("eta");
                if !needs_total || promised.is_some() {
                    return Ok((Box::new(batches), promised));
                }
                batches.collect::<anyhow::Result<_>>()?
            }
        };
        let total = all.len() as u64;
        Ok((Box::new(all.into_iter().map(Ok)), Some(total)))
    }
}
