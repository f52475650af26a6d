//! Makes the optimised `worker` smaller, by asking the linker to keep only one of each set of identical functions.

use std::{
    env, fs, io,
    path::PathBuf,
    process::{Command, Stdio},
};

/// LLD, which Rust uses on x86-64 Linux, knows this flag. GNU's linker does not.
const MERGE_IDENTICAL_CODE: &str = "-Wl,--icf=all";

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let is_optimised = from_cargo("PROFILE") == "release";
    let is_for_linux = from_cargo("CARGO_CFG_TARGET_OS") == "linux";
    if is_optimised && is_for_linux && linker_accepts(MERGE_IDENTICAL_CODE)? {
        println!("cargo::rustc-link-arg-bin=worker={MERGE_IDENTICAL_CODE}");
    }
    Ok(())
}

/// Links an empty program with this flag, in the way that cargo will link the real one.
fn linker_accepts(flag: &str) -> io::Result<bool> {
    let folder = PathBuf::from(from_cargo("OUT_DIR"));
    let source = folder.join("empty.rs");
    fs::write(&source, "fn main() {}")?;

    let mut rustc = Command::new(from_cargo("RUSTC"));
    rustc.arg(source).arg("--out-dir").arg(folder);
    rustc.args(["--target", &from_cargo("TARGET")]);
    if let Ok(linker) = env::var("RUSTC_LINKER") {
        rustc.arg(format!("-Clinker={linker}"));
    }
    rustc.args(from_cargo("CARGO_ENCODED_RUSTFLAGS").split_terminator('\x1f'));
    rustc.arg(format!("-Clink-arg={flag}"));
    Ok(rustc.stderr(Stdio::null()).status()?.success())
}

fn from_cargo(variable: &str) -> String {
    env::var(variable).unwrap_or_else(|_| panic!("cargo sets {variable}"))
}
