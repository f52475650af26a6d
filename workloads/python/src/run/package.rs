//! The worker's own copy of the Python package, which lets it use a Python with nothing installed.

use std::{
    env, fs,
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::symlink,
    path::{self, Path, PathBuf},
};

use flate2::read::ZlibDecoder;
use paceline_workload::WorkerSettings;
use tempfile::NamedTempFile;

use super::cache_folder;

/// Names a folder that holds `paceline/`, to use in place of the copy in the program.
const VARIABLE: &str = "PACELINE_PYTHON_PACKAGE";

pub struct Package {
    /// The folder in the cache that holds `paceline/`, and nothing else.
    folder: PathBuf,
    source: Source,
}

enum Source {
    /// See [`WorkerSettings::python_package`].
    Packed(&'static [u8]),
    /// A `paceline` folder. It is linked to, since the folder around it may hold other packages,
    /// which must not take the place of a job's requirements.
    Folder(PathBuf),
}

impl Package {
    pub fn new(settings: &WorkerSettings) -> Result<Self, String> {
        let source = match env::var_os(VARIABLE).filter(|value| !value.is_empty()) {
            Some(given) => Source::Folder(package_in(Path::new(&given))?),
            None => Source::Packed(settings.python_package),
        };
        let name = match &source {
            Source::Packed(packed) => cache_folder::name_for(packed),
            Source::Folder(path) => cache_folder::name_for(path.as_os_str().as_encoded_bytes()),
        };
        Ok(Self {
            folder: settings.cache_dir.join("python/packages").join(name),
            source,
        })
    }

    /// Gives the folder to import from, after writing whatever it lacks. Something that tidies the
    /// cache may remove any file, so this is called for each new interpreter.
    pub fn unpack(&self) -> io::Result<&Path> {
        fs::create_dir_all(&self.folder)?;
        match &self.source {
            Source::Packed(packed) => write_files(packed, &self.folder)?,
            Source::Folder(path) => match symlink(path, self.folder.join("paceline")) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
                _ => {}
            },
        }
        Ok(&self.folder)
    }
}

fn package_in(given: &Path) -> Result<PathBuf, String> {
    let package = path::absolute(given.join("paceline")).map_err(|error| error.to_string())?;
    if !package.join("_interpreter.py").is_file() {
        let given = given.display();
        return Err(format!("{VARIABLE}: {given} holds no paceline package"));
    }
    Ok(package)
}

/// Each file appears whole or not at all, so several slots and workers may do this at once.
fn write_files(packed: &[u8], folder: &Path) -> io::Result<()> {
    let mut unpacked = String::new();
    ZlibDecoder::new(packed).read_to_string(&mut unpacked)?;
    let mut fields = unpacked.split('\0');
    while let (Some(name), Some(text)) = (fields.next(), fields.next()) {
        let path = folder.join(name);
        if fs::read(&path).is_ok_and(|found| found == text.as_bytes()) {
            continue;
        }
        let parent = path.parent().expect("a file in a folder");
        fs::create_dir_all(parent)?;
        let mut file = NamedTempFile::new_in(parent)?;
        file.write_all(text.as_bytes())?;
        file.persist(path)?;
    }
    Ok(())
}
