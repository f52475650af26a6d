//! The XLSX report: a sheet for each table.

use rust_xlsxwriter::{ChartType, DocProperties, ExcelDateTime, Workbook, XlsxError};

use super::sheet::{Cell, Plot, Sheet};
use crate::report::{AccountRow, FileRow, Report, Usage};

const PATH_WIDTH: u16 = 80;

/// The report as an XLSX file.
pub fn write(report: &Report) -> Result<Vec<u8>, XlsxError> {
    let sizes = report
        .by_size
        .iter()
        .map(|row| (row.label.clone(), row.usage));
    let categories = report
        .by_category
        .iter()
        .map(|row| (row.category.clone(), row.usage));
    let extensions = report
        .by_extension
        .iter()
        .map(|row| (row.label(), row.usage));
    let account = |row: &AccountRow| (row.label(), row.usage);
    let owners = report.by_owner.iter().map(account);
    let groups = report.by_group.iter().map(account);
    let depths = report
        .by_depth
        .iter()
        .map(|row| (row.depth.to_string(), row.usage));
    let owners_files = report
        .largest_files_by_owner
        .iter()
        .flat_map(|owner| &owner.largest_files);

    let mut book = Book {
        workbook: Workbook::new(),
        report,
        unit: SizeUnit::suiting(report.bytes.max(report.disk_bytes)),
    };
    // With the time of writing in it, the file would differ each time and a download could not be resumed.
    let as_of = ExcelDateTime::from_timestamp(report.as_of.0.as_second())?;
    let properties = DocProperties::new().set_creation_datetime(&as_of);
    book.workbook.set_properties(&properties);
    book.add_summary()?;
    book.add_usage("Sizes", "File size", ChartType::Column, sizes)?;
    book.add_ages()?;
    book.add_usage("Categories", "Category", ChartType::Bar, categories)?;
    book.add_usage("Extensions", "Extension", ChartType::Bar, extensions)?;
    book.add_usage("Owners", "Owner", ChartType::Bar, owners)?;
    book.add_usage("Groups", "Group", ChartType::Bar, groups)?;
    book.add_usage("Depths", "Depth", ChartType::Column, depths)?;
    book.add_directories()?;
    book.add_files("Largest files", &report.largest_files)?;
    book.add_files("Largest by owner", owners_files)?;
    book.add_errors()?;
    book.workbook.save_to_buffer()
}

/// One of KiB to PiB.
#[derive(Clone, Copy)]
struct SizeUnit {
    name: &'static str,
    bytes: f64,
}

impl SizeUnit {
    /// The largest unit that is no more than `bytes`, or else KiB.
    fn suiting(bytes: u64) -> Self {
        let power = (bytes.max(1).ilog2() / 10).clamp(1, 5);
        Self {
            name: ["KiB", "MiB", "GiB", "TiB", "PiB"][power as usize - 1],
            bytes: 1024f64.powi(power as i32),
        }
    }

    fn convert(self, bytes: u64) -> f64 {
        bytes as f64 / self.bytes
    }
}

/// The workbook while its sheets are added.
struct Book<'a> {
    workbook: Workbook,
    report: &'a Report,
    /// One unit for all sizes, to suit the whole tree.
    unit: SizeUnit,
}

impl Book<'_> {
    fn add_summary(&mut self) -> Result<(), XlsxError> {
        let report = self.report;
        let state = match (report.incomplete, report.errors) {
            (false, _) => "Complete",
            (true, 0) => "Incomplete: the walk has not reached its end",
            (true, _) => "Incomplete: see the Errors sheet",
        };
        let text = |text: &str| Cell::Text(text.into());
        let mut rows = vec![vec![text("State"), text(""), text(state)]];
        for path in &report.paths {
            rows.push(vec![text("Root"), text(""), Cell::path(path)]);
        }
        rows.push(vec![text("As of (UTC)"), Cell::Time(report.as_of)]);
        let counts = [
            ("Files", report.files),
            ("Directories", report.directories),
            ("Symbolic links", report.symlinks),
            ("Other entries", report.other),
            ("Hard-linked inodes", report.hard_linked),
            ("Errors", report.errors),
        ];
        for (name, count) in counts {
            rows.push(vec![text(name), Cell::Count(count)]);
        }
        let sizes = [
            ("Bytes", report.bytes),
            ("Bytes on disk", report.disk_bytes),
        ];
        for (name, bytes) in sizes {
            let rounded = format!("{:.2} {}", self.unit.convert(bytes), self.unit.name);
            rows.push(vec![text(name), Cell::Count(bytes), text(&rounded)]);
        }
        let extreme = |name, count, path| vec![text(name), Cell::Count(count), Cell::path(path)];
        if let Some(deepest) = &report.deepest_directory {
            rows.push(extreme("Greatest depth", deepest.depth, &deepest.path));
        }
        if let Some(widest) = &report.widest_directory {
            rows.push(extreme("Most entries", widest.entries, &widest.path));
        }
        let columns = [("Walk", 22), ("Value", 24), ("", PATH_WIDTH)];
        Sheet::new(&mut self.workbook, "Summary", &columns, rows)?;
        Ok(())
    }

    /// Adds a table of labelled rows, whose first column has the heading `key`, and two charts.
    fn add_usage(
        &mut self,
        name: &str,
        key: &str,
        kind: ChartType,
        rows: impl Iterator<Item = (String, Usage)>,
    ) -> Result<(), XlsxError> {
        let size = format!("Size ({})", self.unit.name);
        let columns = [
            (key, 24),
            ("Files", 14),
            (&size, 12),
            ("Share", 8),
            ("Bytes", 20),
            ("Bytes on disk", 20),
        ];
        let rows = rows.map(|(label, usage)| {
            vec![
                Cell::Text(label),
                Cell::Count(usage.files),
                Cell::Decimal(self.unit.convert(usage.bytes)),
                Cell::Share(usage.bytes as f64 / self.report.bytes.max(1) as f64),
                Cell::Count(usage.bytes),
                Cell::Count(usage.disk_bytes),
            ]
        });
        let mut sheet = Sheet::new(&mut self.workbook, name, &columns, rows)?;
        let key = key.to_lowercase();
        sheet.plot(Plot {
            kind,
            title: format!("{} by {key}", self.unit.name),
            columns: &[2],
        })?;
        sheet.plot(Plot {
            kind,
            title: format!("Files by {key}"),
            columns: &[1],
        })
    }

    fn add_ages(&mut self) -> Result<(), XlsxError> {
        let mut headings = Vec::new();
        for measure in ["Files", self.unit.name, "Bytes"] {
            for time in ["modified", "accessed", "changed"] {
                headings.push(format!("{measure} {time}"));
            }
        }
        let mut columns = vec![("Age", 20)];
        columns.extend(headings.iter().map(|heading| (heading.as_str(), 17)));

        let tables = &self.report.by_age;
        let mut rows = Vec::new();
        for (class, modified) in tables.modified.iter().enumerate() {
            let usages = [
                modified.usage,
                tables.accessed[class].usage,
                tables.changed[class].usage,
            ];
            let mut cells = vec![Cell::Text(modified.label.clone())];
            cells.extend(usages.map(|usage| Cell::Count(usage.files)));
            cells.extend(usages.map(|usage| Cell::Decimal(self.unit.convert(usage.bytes))));
            cells.extend(usages.map(|usage| Cell::Count(usage.bytes)));
            rows.push(cells);
        }
        let mut sheet = Sheet::new(&mut self.workbook, "Ages", &columns, rows)?;
        sheet.plot(Plot {
            kind: ChartType::Column,
            title: format!("{} by age", self.unit.name),
            columns: &[4, 5, 6],
        })?;
        sheet.plot(Plot {
            kind: ChartType::Column,
            title: "Files by age".into(),
            columns: &[1, 2, 3],
        })
    }

    fn add_directories(&mut self) -> Result<(), XlsxError> {
        let on_disk = format!("On disk ({})", self.unit.name);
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
            vec![
                Cell::path(&row.path),
                Cell::Decimal(self.unit.convert(row.usage.disk_bytes)),
                Cell::Count(row.depth as u64),
                Cell::Count(row.usage.files),
                Cell::Count(row.directories),
                Cell::Count(row.usage.bytes),
                Cell::Count(row.usage.disk_bytes),
            ]
        });
        let mut sheet = Sheet::new(&mut self.workbook, "Largest directories", &columns, rows)?;
        sheet.add_filter()?;
        sheet.plot(Plot {
            kind: ChartType::Bar,
            title: format!("Largest directories, {} on disk", self.unit.name),
            columns: &[1],
        })
    }

    fn add_files<'f>(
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
        Sheet::new(&mut self.workbook, name, &columns, rows)?.add_filter()
    }

    fn add_errors(&mut self) -> Result<(), XlsxError> {
        let mut rows = Vec::new();
        for row in &self.report.error_list {
            rows.push(vec![Cell::path(&row.path), Cell::Text(row.error.clone())]);
        }
        let more = self.report.errors.saturating_sub(rows.len() as u64);
        if more > 0 {
            let note = format!("and {more} more, in the output table=errors");
            rows.push(vec![Cell::Text(note)]);
        }
        let columns = [("Path", PATH_WIDTH), ("Error", 70)];
        Sheet::new(&mut self.workbook, "Errors", &columns, rows)?;
        Ok(())
    }
}
