//! One version of Paceline under measurement, and the figures that it has given.

use std::{cell::RefCell, path::PathBuf};

use paceline_harness::{Fleet, Programs};

use crate::{report::Figure, sleepers::Routes};

pub struct Bench {
    pub programs: Programs,
    /// Whether this is the released version, and not today's.
    pub is_release: bool,
    /// The routes that this version's own worker uses.
    pub routes: Routes,
    /// The folder that holds this version's Python package.
    pub python_path: PathBuf,
    figures: RefCell<Vec<Figure>>,
}

impl Bench {
    /// The programs that were built beside this one.
    pub fn of_today() -> Self {
        let this_program = std::env::current_exe().expect("this program's path");
        Self {
            programs: Programs::beside(this_program),
            is_release: false,
            routes: Routes::Sync,
            python_path: std::path::absolute("python/src").expect("a working folder"),
            figures: RefCell::default(),
        }
    }

    /// The programs that `scripts/bench` has built from the released commit.
    pub fn of_release() -> Self {
        let folder = |variable| match std::env::var_os(variable) {
            Some(path) => PathBuf::from(path),
            None => panic!("{variable} is not set; use scripts/bench, or --no-release"),
        };
        Self {
            programs: Programs(folder("PACELINE_RELEASE")),
            is_release: true,
            routes: Routes::Plain,
            python_path: folder("PACELINE_RELEASE_SOURCE").join("python/src"),
            figures: RefCell::default(),
        }
    }

    /// Starts a scheduler with these flags.
    pub async fn fleet(&self, flags: &[&str]) -> Fleet {
        Fleet::start(self.programs.clone(), flags).await
    }

    pub fn record(&self, figure: Figure) {
        self.figures.borrow_mut().push(figure);
    }

    pub fn into_figures(self) -> Vec<Figure> {
        self.figures.into_inner()
    }
}
