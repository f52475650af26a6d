//! The depth-first walk of one chunk.

use std::mem::MaybeUninit;

use paceline_protocol::{ChunkError, Text};
use paceline_workload::{ChunkRun, Report};

use super::{
    descent::{Descent, Frame},
    disk::Directory,
    examine::{Examined, examine, other_volume},
    hand_back::hand_back,
    hangs::{Hang, Hangs},
    job::Job,
    names::{Names, ReadFault},
    outcome::Outcome,
    piece_builder::PieceBuilder,
    second_mounts::same_volumes,
    watch::Watch,
};
use crate::{
    audit::Size,
    path_rows::Totals,
    paths,
    piece::Share,
    report::{EntryType, causes},
    unit::{Bookmark, Place, Unit},
};

/// A chunk ends early once its result would be about this large.
const PIECE_BYTES: usize = 3 << 20;
const READ_BUFFER_BYTES: usize = 64 << 10;

/// Walks a chunk's units until they are done or the chunk is over.
pub fn walk_units(job: &Job, run: &ChunkRun, watch: &Watch, units: Vec<Unit>) -> Outcome<Report> {
    let hangs = job.hangs.lock().clone();
    let mut walker = Walker::new(job, run, watch, &hangs);
    let mut done = 0;
    let mut error = None;
    for unit in units {
        if walker.is_over() {
            break;
        }
        // The mount may be hung on this machine alone.
        if run.chunk.could_try_elsewhere
            && let Some(hang) = hangs.blocking(&unit)
        {
            error = Some(ChunkError::suspecting_worker(&hang.error));
            break;
        }
        walker.walk(unit)?;
        done += 1;
    }
    let report = Report::new(done, &walker.builder.finish())?;
    Ok(Report { error, ..report })
}

/// Walks the units of one chunk.
struct Walker<'a> {
    job: &'a Job,
    run: &'a ChunkRun,
    /// Every call to a file system goes through this.
    watch: &'a Watch,
    /// What had hung when the walk of this chunk began.
    hangs: &'a Hangs,
    /// Whether a hung path has been handed back for another worker, which ends the chunk.
    has_passed_on_hang: bool,
    builder: PieceBuilder<'a>,
    /// For the kernel to put a directory's names in.
    buffer: Box<[MaybeUninit<u8>]>,
    /// Entries visited and portions read.
    steps: u64,
    /// The last unit's directory, which is often the next one's too.
    last_opened: Option<OpenDirectory>,
}

struct OpenDirectory {
    path: Text,
    directory: Directory,
    device: u64,
}

impl<'a> Walker<'a> {
    fn new(job: &'a Job, run: &'a ChunkRun, watch: &'a Watch, hangs: &'a Hangs) -> Self {
        let buffer = Box::new_uninit_slice(READ_BUFFER_BYTES);
        Self {
            job,
            run,
            watch,
            hangs,
            has_passed_on_hang: false,
            builder: PieceBuilder::new(job),
            buffer,
            steps: 0,
            last_opened: None,
        }
    }

    /// Whether to start no further unit.
    fn is_over(&self) -> bool {
        self.has_passed_on_hang || self.is_over_with(0)
    }

    /// Walks a unit until the chunk is over, and hands back what is left of it.
    fn walk(&mut self, unit: Unit) -> Outcome {
        if let Unit::Root(place) | Unit::Unread(place, _) | Unit::Names(place, _) = &unit
            && let Some(hang) = self.hangs.covering(&place.path.0)
        {
            self.leave_out(place, unit.within().is_some(), hang);
            return Ok(());
        }
        let ends_unit = unit.within().is_some();
        let mut first = Frame::default();
        let mut descent = match unit {
            Unit::Roots(roots) => return self.walk_roots(roots),
            Unit::Root(place) => match self.start_root(place)? {
                Some(descent) => descent,
                None => return Ok(()),
            },
            Unit::Unread(place, after) => {
                first.unread = Some(after);
                self.start(place, first)?
            }
            Unit::Names(place, batch) => {
                first.names = Names::of_batch(&batch);
                self.start(place, first)?
            }
        };
        if let Some(last) = self.last_opened.take()
            && last.path == descent.place.path
        {
            descent.frames[0].directory = Some(last.directory);
            descent.frames[0].device = last.device;
        }
        self.descend(&mut descent)?;
        if let Some(directory) = descent.frames[0].directory.take() {
            self.last_opened = Some(OpenDirectory {
                path: descent.place.path.clone(),
                directory,
                device: descent.frames[0].device,
            });
        }
        hand_back(&descent, ends_unit, self.steps, &mut self.builder);
        Ok(())
    }

    /// Ends a unit whose directory has hung, and lists that as an error.
    fn leave_out(&mut self, place: &Place, ends_unit: bool, hang: &Hang) {
        self.steps += 1;
        self.builder.add_hung(&place.path.0, hang);
        if ends_unit {
            self.builder.piece.shares.push(Share {
                path: place.path.clone(),
                root_len: place.root_len,
                size: Size::default(),
                ends_unit,
            });
        }
    }

    /// Whether the time is up, or the piece would be full with `held_bytes` more.
    ///
    /// A chunk always takes one step, so that the job moves however short its time limits are.
    fn is_over_with(&self, held_bytes: usize) -> bool {
        self.steps > 0 && (self.run.is_over() || self.builder.bytes() + held_bytes > PIECE_BYTES)
    }

    fn walk_roots(&mut self, mut roots: Vec<Text>) -> Outcome {
        roots.retain(|root| {
            let hang = self.hangs.covering(&root.0);
            hang.inspect(|hang| self.builder.add_hung(&root.0, hang));
            hang.is_none()
        });
        if self.run.chunk.could_try_elsewhere {
            self.job.roots.check_not_all_empty(&roots, self.watch)?;
        }
        let prunes = self.job.options.prunes();
        let surveyed = self.job.roots.survey(&roots, prunes, self.watch)?;
        self.builder.piece.same_volumes = same_volumes(self.job, &surveyed, self.hangs, self.watch);
        for root in surveyed {
            if self.is_over() {
                self.builder.piece.units.push(Unit::Root(root.place));
            } else {
                self.walk(Unit::Root(root.place))?;
            }
        }
        Ok(())
    }

    fn start(&self, place: Place, first: Frame) -> Outcome<Descent> {
        let locate = || self.job.roots.locate(&place);
        let local_root = self.watch.during(place.root(), place.root_len, locate)?;
        Ok(Descent::new(place, local_root, first))
    }

    /// Fails the chunk if the root is gone from this machine.
    fn check_root(&self, place: &Place) -> Outcome {
        let locate = || self.job.roots.locate_afresh(place);
        self.watch.during(place.root(), place.root_len, locate)?;
        Ok(())
    }

    /// Makes a call about the descent's path.
    fn ask<T>(&self, descent: &Descent, call: impl FnOnce() -> T) -> T {
        self.watch
            .during(&descent.path, descent.place.root_len, call)
    }

    /// Counts a root. There is a descent only if it is a directory.
    fn start_root(&mut self, place: Place) -> Outcome<Option<Descent>> {
        self.steps += 1;
        let mut descent = self.start(place, Frame::default())?;
        let status = match self.ask(&descent, || Directory::status_of(&descent.local_root)) {
            Ok(status) => status,
            Err(errno) => {
                self.check_root(&descent.place)?;
                self.builder
                    .add_unreadable(&descent.path, "cannot read it", errno)?;
                return Ok(None);
            }
        };
        let size = self
            .builder
            .add_entry(descent.at(0, descent.place.volume), &status);
        let own = Totals::of_entry(status.inode.kind, size.usage);
        if status.inode.kind != EntryType::Directory {
            self.builder.add_directory(&descent.path, own);
            return Ok(None);
        }
        descent.trail.push(status.number);
        descent.frames[0].size = size;
        descent.frames[0].own = own;
        if self.job.options.may_read_at(0) {
            descent.frames[0].unread = Some(Bookmark::default());
        }
        Ok(Some(descent))
    }

    /// Takes steps until the descent is finished or the chunk is over.
    fn descend(&mut self, descent: &mut Descent) -> Outcome {
        while !self.has_passed_on_hang {
            if descent.last().is_finished() {
                if descent.frames.len() == 1 {
                    return Ok(());
                }
                self.leave(descent);
                continue;
            }
            if self.is_over_with(descent.held_bytes) {
                return Ok(());
            }
            self.steps += 1;
            if descent.last().directory.is_none() && !self.open(descent)? {
                continue;
            }
            if descent.last().names.is_empty() {
                self.read(descent)?
            } else {
                self.visit(descent)?
            }
        }
        Ok(())
    }

    /// Opens the last frame's directory by its path, and returns whether it could. If not, what was
    /// left of the directory becomes errors.
    fn open(&mut self, descent: &mut Descent) -> Outcome<bool> {
        let local = descent.local(&descent.path);
        let errno = match self.ask(descent, || Directory::open(&local)) {
            Ok((directory, status)) => {
                let frame = descent.last();
                frame.directory = Some(directory);
                frame.device = status.device;
                return Ok(true);
            }
            Err(errno) => errno,
        };
        self.check_root(&descent.place)?;
        if descent.last().unread.take().is_some() {
            self.builder
                .add_unreadable(&descent.path, causes::UNREADABLE_DIRECTORY, errno)?;
        }
        let mut names = std::mem::take(&mut descent.last().names);
        while let Some(name) = names.pop() {
            let path = paths::join(&descent.path, name.text);
            if !self.job.exclude.matches(&path) {
                self.builder
                    .add_unreadable(&path, "cannot read it", errno)?;
            }
        }
        Ok(false)
    }

    /// Reads the next portion of the last frame's names.
    fn read(&mut self, descent: &mut Descent) -> Outcome {
        let frame = descent.frames.last_mut().expect("a descent has a frame");
        let Some(after) = frame.unread.take() else {
            return Ok(());
        };
        let directory = frame.directory.as_ref().expect("an open directory");
        let read = || {
            frame
                .names
                .read(directory, &after, &mut self.buffer, self.watch)
        };
        let portion = self
            .watch
            .during(&descent.path, descent.place.root_len, read);
        if portion.unread.is_none() {
            self.builder.add_width(&descent.path, portion.count);
        }
        descent.last().unread = portion.unread;
        descent.update_held_bytes();
        match portion.fault {
            Some(ReadFault::System(errno)) => {
                self.builder
                    .add_unreadable(&descent.path, causes::UNREADABLE_DIRECTORY, errno)?
            }
            Some(ReadFault::Moved) => self
                .builder
                .add_error(&descent.path, causes::CHANGED_DIRECTORY.into()),
            None => {}
        }
        Ok(())
    }

    /// Counts the last frame's next name, and gives it a frame if it is a directory to go into.
    fn visit(&mut self, descent: &mut Descent) -> Outcome {
        let Descent {
            frames,
            path,
            place,
            ..
        } = descent;
        let frame = frames.last_mut().expect("a descent has a frame");
        let Some(name) = frame.names.pop() else {
            return Ok(());
        };
        let parent = frame.directory.as_ref().expect("an open directory");
        paths::push(path, name.text);
        let is_left_out =
            self.job.exclude.matches(path) || place.skips.iter().any(|skip| skip.0 == *path);
        if !is_left_out && let Some(hang) = self.hangs.covering(path) {
            self.skip_hung_entry(descent, hang);
        } else if !is_left_out {
            let depth = frame.depth + 1;
            let look = || examine(&self.job.options, parent, frame.device, name, depth);
            match self.watch.during(path, place.root_len, look) {
                Ok(entry) => self.count(descent, entry)?,
                Err(errno) => {
                    if descent.is_at_root() {
                        self.check_root(&descent.place)?;
                    }
                    self.builder
                        .add_unreadable(&descent.path, "cannot read it", errno)?;
                }
            }
        }
        let path_len = descent.last().path_len;
        descent.path.truncate(path_len);
        Ok(())
    }

    /// Lists the entry at the descent's path as an error, or makes it a unit if another worker can
    /// try it.
    fn skip_hung_entry(&mut self, descent: &Descent, hang: &Hang) {
        if !self.run.chunk.could_try_elsewhere {
            self.builder.add_hung(&descent.path, hang);
            return;
        }
        let place = descent.place_of(descent.frames.len() - 1);
        let name = Text(paths::name(&descent.path).to_vec());
        self.builder.piece.units.push(Unit::Names(place, name));
        self.has_passed_on_hang = true;
    }

    /// Counts the entry at the descent's path. A directory gets a frame.
    fn count(&mut self, descent: &mut Descent, entry: Examined) -> Outcome {
        let Examined { status, opened } = entry;
        let parent = descent.last();
        let depth = parent.depth + 1;
        let mut volume = parent.volume;
        if status.device != parent.device {
            volume = other_volume(volume, &descent.path, &status);
        }
        if status.inode.kind != EntryType::Directory {
            let size = self.builder.add_entry(descent.at(depth, volume), &status);
            let parent = descent.last();
            parent.size += size;
            parent.own += Totals::of_entry(status.inode.kind, size.usage);
            return Ok(());
        }
        if descent.has_passed(&status, self.watch) {
            let error = "a loop: it is one of the directories above it";
            self.builder.add_error(&descent.path, error.into());
            return Ok(());
        }
        let size = self.builder.add_entry(descent.at(depth, volume), &status);
        let mut frame = Frame {
            path_len: descent.path.len(),
            depth,
            device: status.device,
            volume,
            size,
            own: Totals::of_entry(EntryType::Directory, size.usage),
            ..Frame::default()
        };
        match opened {
            Some(Ok(directory)) => {
                frame.directory = Some(directory);
                frame.unread = Some(Bookmark::default());
            }
            Some(Err(errno)) => {
                self.builder
                    .add_unreadable(&descent.path, causes::UNREADABLE_DIRECTORY, errno)?
            }
            None => {}
        }
        descent.push(frame, status.number);
        Ok(())
    }

    /// Ends the last frame, whose subtree is whole.
    fn leave(&mut self, descent: &mut Descent) {
        let &mut Frame {
            depth, size, own, ..
        } = descent.last();
        self.builder.add_directory(&descent.path, own);
        self.builder.add_subtree(&descent.path, depth, size);
        descent.pop();
    }
}
