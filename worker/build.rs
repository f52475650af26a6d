//! Packs the Python package into the worker, in the form that `WorkerSettings::python_package` describes.

use std::{
    env,
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use flate2::{Compression, write::ZlibEncoder};

const SOURCES: &str = "../python/src";

fn main() -> io::Result<()> {
    let mut names = Vec::new();
    list_sources(Path::new("paceline"), &mut names)?;
    names.sort();

    let out_dir = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let file = File::create(out_dir.join("python_package"))?;
    let mut packed = ZlibEncoder::new(file, Compression::best());
    for name in names {
        let path = Path::new(SOURCES).join(&name);
        // Watching the folder would rebuild the worker whenever Python writes its bytecode there.
        // A new file is noticed all the same, since another file must change to import it.
        println!("cargo::rerun-if-changed={}", path.display());
        write!(
            packed,
            "{}\0{}\0",
            name.display(),
            fs::read_to_string(path)?
        )?;
    }
    packed.finish()?;
    Ok(())
}

/// Adds the `.py` files in and below a folder, by their paths within [`SOURCES`].
fn list_sources(folder: &Path, names: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(Path::new(SOURCES).join(folder))? {
        let entry = entry?;
        let name = folder.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            list_sources(&name, names)?;
        } else if name.extension().is_some_and(|extension| extension == "py") {
            names.push(name);
        }
    }
    Ok(())
}
