//! Files in the system's temporary folder. An error names that folder, since it is not the user's file that failed.

use std::{
    env,
    fs::File,
    io::{self, Seek, Write},
};

pub struct TemporaryFile(File);

impl TemporaryFile {
    pub fn new() -> io::Result<Self> {
        tempfile::tempfile().map(Self).map_err(name_the_folder)
    }

    /// A new one with all that `source` gives, ready to be read. It blocks.
    pub fn copy_of(mut source: impl io::Read) -> io::Result<File> {
        let mut copy = Self::new()?;
        io::copy(&mut source, &mut copy)?;
        copy.into_file()
    }

    /// The file, ready to be read from its start.
    pub fn into_file(mut self) -> io::Result<File> {
        self.0.rewind()?;
        Ok(self.0)
    }
}

impl Write for TemporaryFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map_err(name_the_folder)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn name_the_folder(error: io::Error) -> io::Error {
    let folder = env::temp_dir();
    let cause = format!(
        "cannot write in the temporary folder {} ($TMPDIR): {error}",
        folder.display()
    );
    io::Error::new(error.kind(), cause)
}
