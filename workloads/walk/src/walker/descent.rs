//! The depth-first walk of one chunk.

use std::{io, mem::MaybeUninit};

use paceline_protocol::{ChunkError, Text};
use paceline_workload::ChunkRun;
use rustix::io::Errno;

use super::{
    Outcome,
    disk::{Directory, Status},
    hand_back::hand_back,
    job::Job,
    names::{Names, ReadFault},
    notes::Notes,
    stack::{Descent, Frame},
};
use crate::{
    EntryType, paths,
    piece::Piece,
    unit::{Bookmark, Place, Unit},
};

/// A chunk ends early once its result would be about this large.
const PIECE_BYTES: usize = 3 << 20;
/// A slot keeps this many directories open. One further up is opened again when the walk returns to it.
const OPEN_DIRECTORIES: usize = 16;
const READ_BUFFER_BYTES: usize = 64 << 10;

pub struct Walker<'a> {
    job: &'a Job,
    run: &'a ChunkRun,
    notes: Notes<'a>,
    buffer: Box<[MaybeUninit<u8>]>,
    /// Entries visited and portions read.
    steps: u64,
    /// The last unit's directory, which is often the next one's too.
    last_opened: Option<(Text, Directory, u64)>,
}

impl<'a> Walker<'a> {
    pub fn new(job: &'a Job, run: &'a ChunkRun) -> Self {
        let buffer = Box::new_uninit_slice(READ_BUFFER_BYTES);
        Self {
            job,
            run,
            notes: Notes::new(job),
            buffer,
            steps: 0,
            last_opened: None,
        }
    }

    pub fn is_over(&self) -> bool {
        self.is_over_with(0)
    }

    /// Walks a unit until the chunk is over, and hands back what is left of it.
    pub fn walk(&mut self, unit: Unit) -> Outcome {
        let ends_unit = unit.within().is_some();
        let mut descent = match unit {
            Unit::Roots(roots) => return self.walk_roots(&roots),
            Unit::Root(place) => match self.start_root(place)? {
                Some(descent) => descent,
                None => return Ok(()),
            },
            Unit::Unread(place, after) => self.start(
                place,
                Frame {
                    unread: Some(after),
                    ..Frame::default()
                },
            )?,
            Unit::Names(place, batch) => self.start(
                place,
                Frame {
                    names: Names::of_batch(&batch),
                    ..Frame::default()
                },
            )?,
        };
        if let Some((_, directory, device)) = self
            .last_opened
            .take()
            .filter(|last| last.0 == descent.place.path)
        {
            (descent.frames[0].directory, descent.frames[0].device) = (Some(directory), device);
        }
        self.descend(&mut descent)?;
        let first = &mut descent.frames[0];
        self.last_opened = first
            .directory
            .take()
            .map(|open| (descent.place.path.clone(), open, first.device));
        hand_back(&descent, ends_unit, self.steps, &mut self.notes);
        Ok(())
    }

    pub fn finish(self) -> Piece {
        self.notes.finish()
    }

    /// A chunk always takes one step, so that the job moves however short its time limits are.
    fn is_over_with(&self, held_bytes: usize) -> bool {
        self.steps > 0 && (self.run.is_over() || self.notes.bytes() + held_bytes > PIECE_BYTES)
    }

    fn walk_roots(&mut self, roots: &[Text]) -> Outcome {
        for place in self.job.roots.survey(roots, self.job.options.prunes())? {
            if self.is_over() {
                self.notes.piece.units.push(Unit::Root(place));
            } else {
                self.walk(Unit::Root(place))?;
            }
        }
        Ok(())
    }

    fn start(&self, place: Place, first: Frame) -> Outcome<Descent> {
        let (path, trail) = (place.path.0.clone(), place.trail.clone());
        let depth = paths::depth(&path, place.root_len);
        let frames = vec![Frame {
            path_len: path.len(),
            depth,
            volume: place.volume,
            ..first
        }];
        Ok(Descent {
            local_root: self.job.roots.locate(&place)?,
            place,
            path,
            frames,
            trail,
            held_bytes: 0,
        })
    }

    /// Counts a root. There is a descent only if it is a directory.
    fn start_root(&mut self, place: Place) -> Outcome<Option<Descent>> {
        self.steps += 1;
        let mut descent = self.start(place, Frame::default())?;
        let status = match Directory::status_of(&descent.local_root) {
            Ok(status) => status,
            Err(errno) => {
                self.job.roots.locate_afresh(&descent.place)?;
                return self
                    .fail(&descent.path, "cannot read it", errno)
                    .map(|()| None);
            }
        };
        let size = self
            .notes
            .entry(descent.at(0, descent.place.volume), &status);
        descent.trail.push(status.number);
        descent.frames[0].size = size;
        descent.frames[0].unread = self.may_read_at(0).then(Bookmark::default);
        Ok((status.inode.kind == EntryType::Directory).then_some(descent))
    }

    fn descend(&mut self, descent: &mut Descent) -> Outcome {
        loop {
            let frame = descent.last();
            if frame.names.is_empty() && frame.unread.is_none() {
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

    /// Opens the last frame's directory by its path. If that fails, what was left of it becomes errors.
    fn open(&mut self, descent: &mut Descent) -> Outcome<bool> {
        let errno = match Directory::open(&descent.local(&descent.path)) {
            Ok((directory, status)) => {
                let frame = descent.last();
                (frame.directory, frame.device) = (Some(directory), status.device);
                return Ok(true);
            }
            Err(errno) => errno,
        };
        self.job.roots.locate_afresh(&descent.place)?;
        if descent.last().unread.take().is_some() {
            self.fail(&descent.path, "cannot read the directory", errno)?;
        }
        let mut names = std::mem::take(&mut descent.last().names);
        while let Some((name, _)) = names.pop() {
            let path = paths::join(&descent.path, name);
            if !self.job.exclude.matches(&path) {
                self.fail(&path, "cannot read it", errno)?;
            }
        }
        Ok(false)
    }

    fn read(&mut self, descent: &mut Descent) -> Outcome {
        let frame = descent.last();
        let (Some(directory), Some(after)) = (&frame.directory, frame.unread.take()) else {
            return Ok(());
        };
        let portion = frame.names.read(directory, &after, &mut self.buffer);
        if portion.unread.is_none() {
            self.notes.width(&descent.path, portion.count);
        }
        descent.last().unread = portion.unread;
        descent.weigh_last();
        match portion.fault {
            Some(ReadFault::System(errno)) => {
                self.fail(&descent.path, "cannot read the directory", errno)?
            }
            Some(ReadFault::Moved) => self.notes.error(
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
        let (Some(parent), Some((name, is_directory))) = (&frame.directory, frame.names.pop())
        else {
            return Ok(());
        };
        paths::push(path, name);
        if !self.job.exclude.matches(path) && !place.skips.iter().any(|skip| skip.0 == *path) {
            let (depth, device) = (frame.depth + 1, frame.device);
            match self.examine(parent, name, is_directory, depth, device) {
                Ok((status, opened)) => self.count(descent, status, opened)?,
                Err(errno) => {
                    if descent.is_at_root() {
                        self.job.roots.locate_afresh(&descent.place)?;
                    }
                    self.fail(&descent.path, "cannot read it", errno)?;
                }
            }
        }
        let path_len = descent.last().path_len;
        descent.path.truncate(path_len);
        Ok(())
    }

    /// An entry's status and, if it is a directory to go into, the attempt to open it.
    fn examine(
        &self,
        parent: &Directory,
        name: &[u8],
        is_directory: bool,
        depth: usize,
        device: u64,
    ) -> Result<(Status, Option<Result<Directory, Errno>>), Errno> {
        let stays = self.job.options.one_file_system;
        // Opening first saves a look-up, but would set off an automount that the walk is to stay out of.
        if is_directory
            && self.may_read_at(depth)
            && !stays
            && let Ok((directory, status)) = parent.enter(name)
        {
            return Ok((status, Some(Ok(directory))));
        }
        let mut status = parent.status(name)?;
        let mut opened = None;
        if status.inode.kind != EntryType::Directory {
            return Ok((status, opened));
        }
        if self.may_read_at(depth) && (!stays || status.device == device) {
            opened = Some(parent.enter(name).map(|(directory, entered)| {
                status = entered;
                directory
            }));
        }
        if stays && status.device != device {
            // `find -xdev` counts a mount point, and `du -x` leaves out its space.
            (status.inode.disk_bytes, opened) = (0, None);
        }
        Ok((status, opened))
    }

    fn count(
        &mut self,
        descent: &mut Descent,
        status: Status,
        opened: Option<Result<Directory, Errno>>,
    ) -> Outcome {
        let parent = descent.last();
        let (depth, mut volume) = (parent.depth + 1, parent.volume);
        let is_directory = status.inode.kind == EntryType::Directory;
        if status.device != parent.device {
            // A file system goes by the path of its mount point. In an overlay, files come from layers
            // whose inode numbers may clash, and which can be told apart only by the files themselves.
            let mark = [
                status.inode.bytes.to_le_bytes(),
                status.inode.times[0].to_le_bytes(),
            ];
            volume = if is_directory {
                hash(0, &descent.path)
            } else {
                hash(volume, mark.as_flattened())
            };
        }
        if !is_directory {
            let size = self.notes.entry(descent.at(depth, volume), &status);
            descent.last().size += size;
            return Ok(());
        }
        if descent.has_passed(&status) {
            self.notes.error(
                &descent.path,
                "a loop: it is one of the directories above it".into(),
            );
            return Ok(());
        }
        let size = self.notes.entry(descent.at(depth, volume), &status);
        if let Some(Err(errno)) = opened {
            self.fail(&descent.path, "cannot read the directory", errno)?;
        }
        let directory = opened.and_then(Result::ok);
        let unread = directory.is_some().then(Bookmark::default);
        let (path_len, device) = (descent.path.len(), status.device);
        descent.frames.push(Frame {
            directory,
            path_len,
            depth,
            device,
            volume,
            unread,
            size,
            ..Frame::default()
        });
        descent.trail.push(status.number);
        if let Some(far) = descent.frames.len().checked_sub(OPEN_DIRECTORIES + 1) {
            descent.frames[far].directory = None;
        }
        Ok(())
    }

    fn leave(&mut self, descent: &mut Descent) {
        let left = descent.frames.pop().expect("a descent has a frame");
        self.notes.subtree(&descent.path, left.depth, left.size);
        descent.trail.pop();
        descent.held_bytes -= left.held_bytes;
        let parent = descent.last();
        parent.size += left.size;
        let path_len = parent.path_len;
        descent.path.truncate(path_len);
    }

    fn may_read_at(&self, depth: usize) -> bool {
        self.job
            .options
            .max_depth
            .is_none_or(|max| (depth as u64) < max)
    }

    /// Notes an entry that cannot be read, unless the fault is this process's and a retry may mend it.
    fn fail(&mut self, path: &[u8], what: &str, errno: Errno) -> Outcome {
        let cause = io::Error::from(errno);
        match errno {
            Errno::MFILE | Errno::NFILE | Errno::NOMEM => {
                let path = paths::printable(path);
                return Err(ChunkError::item(format!(
                    "{path}: {cause}; raise the worker's limits"
                ))
                .into());
            }
            Errno::NOENT => self.notes.error(path, "it vanished during the walk".into()),
            _ => self.notes.error(path, format!("{what}: {cause}")),
        }
        Ok(())
    }
}

/// FNV-1a, which every machine and every version computes alike.
fn hash(seed: u64, bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(seed ^ 0xcbf2_9ce4_8422_2325, |hash, &byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        })
}
