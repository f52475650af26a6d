//! The depth-first walk of one chunk.

use std::mem::MaybeUninit;

use paceline_protocol::Text;
use paceline_workload::ChunkRun;

use super::{
    descent::{Descent, Frame},
    disk::Directory,
    examine::{Examined, examine, other_volume},
    hand_back::hand_back,
    job::Job,
    names::{Names, ReadFault},
    outcome::Outcome,
    piece_builder::PieceBuilder,
};
use crate::{
    paths,
    piece::Piece,
    report::EntryType,
    unit::{Bookmark, Place, Unit},
};

/// A chunk ends early once its result would be about this large.
const PIECE_BYTES: usize = 3 << 20;
const READ_BUFFER_BYTES: usize = 64 << 10;

/// Walks the units of one chunk.
pub struct Walker<'a> {
    job: &'a Job,
    run: &'a ChunkRun,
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
    pub fn new(job: &'a Job, run: &'a ChunkRun) -> Self {
        let buffer = Box::new_uninit_slice(READ_BUFFER_BYTES);
        Self {
            job,
            run,
            builder: PieceBuilder::new(job),
            buffer,
            steps: 0,
            last_opened: None,
        }
    }

    /// Whether to start no further unit.
    pub fn is_over(&self) -> bool {
        self.is_over_with(0)
    }

    /// Walks a unit until the chunk is over, and hands back what is left of it.
    pub fn walk(&mut self, unit: Unit) -> Outcome {
        let ends_unit = unit.within().is_some();
        let mut first = Frame::default();
        let mut descent = match unit {
            Unit::Roots(roots) => return self.walk_roots(&roots),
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

    pub fn finish(self) -> Piece {
        self.builder.finish()
    }

    /// Whether the time is up, or the piece would be full with `held_bytes` more.
    ///
    /// A chunk always takes one step, so that the job moves however short its time limits are.
    fn is_over_with(&self, held_bytes: usize) -> bool {
        self.steps > 0 && (self.run.is_over() || self.builder.bytes() + held_bytes > PIECE_BYTES)
    }

    fn walk_roots(&mut self, roots: &[Text]) -> Outcome {
        if self.run.chunk.could_try_elsewhere {
            self.job.roots.check_not_all_empty(roots)?;
        }
        for place in self.job.roots.survey(roots, self.job.options.prunes())? {
            if self.is_over() {
                self.builder.piece.units.push(Unit::Root(place));
            } else {
                self.walk(Unit::Root(place))?;
            }
        }
        Ok(())
    }

    fn start(&self, place: Place, first: Frame) -> Outcome<Descent> {
        let local_root = self.job.roots.locate(&place)?;
        Ok(Descent::new(place, local_root, first))
    }

    /// Counts a root. There is a descent only if it is a directory.
    fn start_root(&mut self, place: Place) -> Outcome<Option<Descent>> {
        self.steps += 1;
        let mut descent = self.start(place, Frame::default())?;
        let status = match Directory::status_of(&descent.local_root) {
            Ok(status) => status,
            Err(errno) => {
                self.job.roots.locate_afresh(&descent.place)?;
                self.builder
                    .add_unreadable(&descent.path, "cannot read it", errno)?;
                return Ok(None);
            }
        };
        let size = self
            .builder
            .add_entry(descent.at(0, descent.place.volume), &status);
        descent.trail.push(status.number);
        descent.frames[0].size = size;
        if self.job.options.may_read_at(0) {
            descent.frames[0].unread = Some(Bookmark::default());
        }
        Ok((status.inode.kind == EntryType::Directory).then_some(descent))
    }

    /// Takes steps until the descent is finished or the chunk is over.
    fn descend(&mut self, descent: &mut Descent) -> Outcome {
        loop {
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
    }

    /// Opens the last frame's directory by its path, and returns whether it could. If not, what was
    /// left of the directory becomes errors.
    fn open(&mut self, descent: &mut Descent) -> Outcome<bool> {
        let errno = match Directory::open(&descent.local(&descent.path)) {
            Ok((directory, status)) => {
                let frame = descent.last();
                frame.directory = Some(directory);
                frame.device = status.device;
                return Ok(true);
            }
            Err(errno) => errno,
        };
        self.job.roots.locate_afresh(&descent.place)?;
        if descent.last().unread.take().is_some() {
            self.builder
                .add_unreadable(&descent.path, "cannot read the directory", errno)?;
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
        let frame = descent.last();
        let Some(after) = frame.unread.take() else {
            return Ok(());
        };
        let directory = frame.directory.as_ref().expect("an open directory");
        let portion = frame.names.read(directory, &after, &mut self.buffer);
        if portion.unread.is_none() {
            self.builder.add_width(&descent.path, portion.count);
        }
        descent.last().unread = portion.unread;
        descent.update_held_bytes();
        match portion.fault {
            Some(ReadFault::System(errno)) => {
                self.builder
                    .add_unreadable(&descent.path, "cannot read the directory", errno)?
            }
            Some(ReadFault::Moved) => self.builder.add_error(
                &descent.path,
                "the directory changed while it was read, so names may be missed or counted twice"
                    .into(),
            ),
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
        if !is_left_out {
            let depth = frame.depth + 1;
            match examine(&self.job.options, parent, frame.device, name, depth) {
                Ok(entry) => self.count(descent, entry)?,
                Err(errno) => {
                    if descent.is_at_root() {
                        self.job.roots.locate_afresh(&descent.place)?;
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
            descent.last().size += size;
            return Ok(());
        }
        if descent.has_passed(&status) {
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
            ..Frame::default()
        };
        match opened {
            Some(Ok(directory)) => {
                frame.directory = Some(directory);
                frame.unread = Some(Bookmark::default());
            }
            Some(Err(errno)) => {
                self.builder
                    .add_unreadable(&descent.path, "cannot read the directory", errno)?
            }
            None => {}
        }
        descent.push(frame, status.number);
        Ok(())
    }

    /// Ends the last frame, whose subtree is whole.
    fn leave(&mut self, descent: &mut Descent) {
        let &mut Frame { depth, size, .. } = descent.last();
        self.builder.add_subtree(&descent.path, depth, size);
        descent.pop();
    }
}
