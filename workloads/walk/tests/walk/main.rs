//! Walks of real trees, cut into chunks at random and compared with `find` and `du`.

mod directories;
mod reports;
mod support;
mod totals;
mod workbook;
