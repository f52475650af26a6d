//! The XLSX report: a sheet for each table.

use rust_xlsxwriter::{ChartType, Workbook, XlsxError};

use super::sheet::{Cell, Plot, Sheet};
use crate::{AccountRow, AgeTables, FileRow, Report, Usage};

const PATH_WIDTH: u16 = 80;
const BARS: u32 = 15;

pub fn write(report: &Report) -> Result<Vec<u8>, XlsxError> {
    let power = (report.bytes.max(report.disk_bytes).max(1).ilog2() / 10).clamp(1, 5);
    let unit = ["KiB", "MiB", "GiB", "TiB", "PiB"][power as usize - 1];
    let mut book = Book {
        workbook: Workbook::new(),
        report,
        unit,
        unit_bytes: 1024f64.powi(power as i32),
    };
    let accounts = |rows: &[AccountRow]| rows.iter().map(|row| (row.label(), row.usage)).collect();

    book.summary()?;
    let sizes = report
        .by_size
        .iter()
        .map(|row| (row.label.clone(), row.usage));
    book.usage("Sizes", "File size", ChartType::Column, sizes.collect())?;
    book.ages()?;
    let categories = report
        .by_category
        .iter()
        .map(|row| (row.category.clone(), row.usage));
    book.usage(
        "Categories",
        "Category",
        ChartType::Bar,
        categories.collect(),
    )?;
    let extensions = report
        .by_extension
        .iter()
        .map(|row| (row.label(), row.usage));
    book.usage(
        "Extensions",
        "Extension",
        ChartType::Bar,
        extensions.collect(),
    )?;
    book.usage(
        "Owners",
        "Owner",
        ChartType::Bar,
        accounts(&report.by_owner),
    )?;
    book.usage(
        "Groups",
        "Group",
        ChartType::Bar,
        accounts(&report.by_group),
    )?;
    let depths = report
        .by_depth
        .iter()
        .map(|row| (row.depth.to_string(), row.usage));
    book.usage("Depths", "Depth", ChartType::Column, depths.collect())?;
    book.directories()?;
    book.files("Largest files", &report.largest_files)?;
    book.files(
        "Largest by owner",
        report
            .largest_files_by_owner
            .iter()
            .flat_map(|owner| &owner.largest_files),
    )?;
    book.errors()?;
    book.workbook.save_to_buffer()
}

struct Book<'a> {
    workbook: Workbook,
    report: &'a Report,
    /// One unit for all sizes, to suit the whole tree.
    unit: &'static str,
    unit_bytes: f64,
}

impl Book<'_> {
    fn summary(&mut self) -> Result<(), XlsxError> {
        let report = self.report;
        let state = match (report.incomplete, report.errors) {
            (false, _) => "Complete",
            (true, 0) => "Incomplete: the walk has not reached its end",
            (true, _) => "Incomplete: see the Errors sheet",
        };
        let text = |text: &str| Cell::Text(text.into());
        let blank = || text("");
        let mut rows = vec![vec![text("State"), blank(), text(state)]];
        rows.extend(
            report
                .paths
                .iter()
                .map(|path| vec![text("Root"), blank(), Cell::path(path)]),
        );
        rows.push(vec![text("As of (UTC)"), Cell::Time(report.as_of)]);
        let counts = [
            ("Files", report.files),
            ("Directories", report.directories),
            ("Symbolic links", report.symlinks),
            ("Other entries", report.other),
            ("Hard-linked inodes", report.hard_linked),
            ("Errors", report.errors),
        ];
        rows.extend(counts.map(|(name, count)| vec![text(name), Cell::Count(count)]));
        for (name, bytes) in [
            ("Bytes", report.bytes),
            ("Bytes on disk", report.disk_bytes),
        ] {
            let rounded = format!("{:.2} {}", bytes as f64 / self.unit_bytes, self.unit);
            rows.push(vec![text(name), Cell::Count(bytes), text(&rounded)]);
        }
        let deepest = report
            .deepest_directory
            .iter()
            .map(|most| ("Greatest depth", most.depth, &most.path));
        let widest = report
            .widest_directory
            .iter()
            .map(|most| ("Most entries", most.entries, &most.path));
        rows.extend(
            deepest
                .chain(widest)
                .map(|(name, most, path)| vec![text(name), Cell::Count(most), Cell::path(path)]),
        );
        Sheet::new(
            &mut self.workbook,
            "Summary",
            &[("Walk", 22), ("Value", 24), ("", PATH_WIDTH)],
            rows,
        )
        .map(drop)
    }

    fn usage(
        &mut self,
        name: &str,
        key: &str,
        kind: ChartType,
        rows: Vec<(String, Usage)>,
    ) -> Result<(), XlsxError> {
        let size = format!("Size ({})", self.unit);
        let columns = [
            (key, 24),
            ("Files", 14),
            (&size, 12),
            ("Share", 8),
            ("Bytes", 20),
            ("Bytes on disk", 20),
        ];
        let cells = rows.into_iter().map(
            |(
                label,
                Usage {
                    files,
                    bytes,
                    disk_bytes,
                },
            )| {
                vec![
                    Cell::Text(label),
                    Cell::Count(files),
                    Cell::Decimal(bytes as f64 / self.unit_bytes),
                    Cell::Share(bytes as f64 / self.report.bytes.max(1) as f64),
                    Cell::Count(bytes),
                    Cell::Count(disk_bytes),
                ]
            },
        );
        let most_rows = if kind == ChartType::Bar {
            BARS
        } else {
            u32::MAX
        };
        let key = key.to_lowercase();
        Sheet::new(&mut self.workbook, name, &columns, cells)?
            .plot(Plot {
                kind,
                title: format!("{} by {key}", self.unit),
                columns: &[2],
                most_rows,
            })?
            .plot(Plot {
                kind,
                title: format!("Files by {key}"),
                columns: &[1],
                most_rows,
            })
            .map(drop)
    }

    fn ages(&mut self) -> Result<(), XlsxError> {
        let AgeTables {
            modified,
            accessed,
            changed,
        } = &self.report.by_age;
        let headings = ["Files", self.unit, "Bytes"].map(|measure| {
            ["modified", "accessed", "changed"].map(|time| format!("{measure} {time}"))
        });
        let mut columns = vec![("Age", 20)];
        columns.extend(
            headings
                .as_flattened()
                .iter()
                .map(|heading| (heading.as_str(), 17)),
        );
        let rows =
            modified
                .iter()
                .zip(accessed)
                .zip(changed)
                .map(|((modified, accessed), changed)| {
                    let usages = [modified.usage, accessed.usage, changed.usage];
                    let mut cells = vec![Cell::Text(modified.label.clone())];
                    cells.extend(usages.map(|usage| Cell::Count(usage.files)));
                    cells.extend(
                        usages.map(|usage| Cell::Decimal(usage.bytes as f64 / self.unit_bytes)),
                    );
                    cells.extend(usages.map(|usage| Cell::Count(usage.bytes)));
                    cells
                });
        let (kind, most_rows) = (ChartType::Column, u32::MAX);
        Sheet::new(&mut self.workbook, "Ages", &columns, rows)?
            .plot(Plot {
                kind,
                title: format!("{} by age", self.unit),
                columns: &[4, 5, 6],
                most_rows,
            })?
            .plot(Plot {
                kind,
                title: "Files by age".into(),
                columns: &[1, 2, 3],
                most_rows,
            })
            .map(drop)
    }

    fn directories(&mut self) -> Result<(), XlsxError> {
        let on_disk = format!("On disk ({})", self.unit);
        let columns = [
            ("Directory", PATH_WIDTH),
            (&on_disk, 16),
            ("Depth", 9),
            ("Files", 14),
            ("Directories", 14),
            ("Bytes", 20),
            ("Bytes on disk", 20),
        ];
        let rows = self.report.largest_directories.iter().map(|row| {
            let Usage {
                files,
                bytes,
                disk_bytes,
            } = row.usage;
            let mut cells = vec![
                Cell::path(&row.path),
                Cell::Decimal(disk_bytes as f64 / self.unit_bytes),
            ];
            cells.extend(
                [row.depth as u64, files, row.directories, bytes, disk_bytes].map(Cell::Count),
            );
            cells
        });
        let title = format!("Largest directories, {} on disk", self.unit);
        Sheet::new(&mut self.workbook, "Largest directories", &columns, rows)?
            .with_filter()?
            .plot(Plot {
                kind: ChartType::Bar,
                title,
                columns: &[1],
                most_rows: BARS,
            })
            .map(drop)
    }

    fn files<'f>(
        &mut self,
        name: &str,
        files: impl IntoIterator<Item = &'f FileRow>,
    ) -> Result<(), XlsxError> {
        let columns = [
            ("File", PATH_WIDTH),
            ("Owner", 16),
            ("Bytes", 20),
            ("Bytes on disk", 20),
            ("Modified (UTC)", 18),
        ];
        let rows = files.into_iter().map(|file| {
            vec![
                Cell::path(&file.path),
                Cell::Text(file.owner_label()),
                Cell::Count(file.bytes),
                Cell::Count(file.disk_bytes),
                Cell::Time(file.modified),
            ]
        });
        Sheet::new(&mut self.workbook, name, &columns, rows)?
            .with_filter()
            .map(drop)
    }

    fn errors(&mut self) -> Result<(), XlsxError> {
        let Report {
            error_list, errors, ..
        } = self.report;
        let rows = error_list
            .iter()
            .map(|row| vec![Cell::path(&row.path), Cell::Text(row.error.clone())]);
        let more = errors.saturating_sub(error_list.len() as u64);
        let note = (more > 0).then(|| {
            vec![Cell::Text(format!(
                "and {more} more, in the output table=errors"
            ))]
        });
        Sheet::new(
            &mut self.workbook,
            "Errors",
            &[("Path", PATH_WIDTH), ("Error", 70)],
            rows.chain(note),
        )
        .map(drop)
    }
}
