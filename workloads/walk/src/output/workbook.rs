//! The XLSX report: a sheet for each table.
//!
//! Units, order and charts go by the space on disk, which a sparse file cannot distort.

use std::cmp::Reverse;

use rust_xlsxwriter::{ChartType, DocProperties, ExcelDateTime, Workbook, XlsxError};

use super::{
    bars::BarData,
    file_cells::{file_rows, other_files_cells, rest_cells},
    measure::{Measure, SizeUnit},
    sheet::{Cell, MAX_ROWS, Plot, Sheet},
};
use crate::{
    audit::LAST_DEPTH,
    paths::printable,
    report::{AccountRow, FileRow, Report, Usage},
};

const PATH_WIDTH: u16 = 80;
/// The label of the row that makes a table of regular files add up to all the space on disk.
const NOT_FILES: &str = "(directories and links)";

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
    let mut depths = Vec::new();
    for row in &report.by_depth {
        let or_more = if row.depth == LAST_DEPTH {
            " or more"
        } else {
            ""
        };
        depths.push((format!("{}{or_more}", row.depth), row.usage));
    }

    let mut book = Book {
        workbook: Workbook::new(),
        report,
        unit: SizeUnit::suiting(Measure::of(report).space(total(report))),
        measure: Measure::of(report),
        bars: BarData::default(),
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
    book.add_usage("Depths", "Depth", ChartType::Column, depths.into_iter())?;
    book.add_directories()?;
    book.add_largest_files()?;
    book.add_owners_files()?;
    book.add_errors()?;
    book.bars.add_sheet(&mut book.workbook)?;
    book.workbook.save_to_buffer()
}

fn total(report: &Report) -> Usage {
    Usage {
        files: report.files,
        bytes: report.bytes,
        disk_bytes: report.disk_bytes,
    }
}

/// The workbook while its sheets are added.
struct Book<'a> {
    workbook: Workbook,
    report: &'a Report,
    /// One unit for all sizes, to suit the whole tree.
    unit: SizeUnit,
    measure: Measure,
    bars: BarData,
}

impl Book<'_> {
    fn add_summary(&mut self) -> Result<(), XlsxError> {
        let report = self.report;
        let state = match (report.incomplete, report.errors) {
            (false, _) => "Complete",
            (true, 0) if report.warnings.is_empty() => {
                "Incomplete: the walk has not reached its end"
            }
            (true, 0) => "Incomplete",
            (true, _) => "Incomplete: see the Errors sheet",
        };
        let text = |text: &str| Cell::Text(text.into());
        let mut rows = vec![vec![text("State"), text(""), text(state)]];
        for warning in &report.warnings {
            rows.push(vec![text("Warning"), text(""), text(warning)]);
        }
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
            let unit = SizeUnit::suiting(bytes);
            let rounded = format!("{:.2} {}", unit.convert(bytes), unit.name);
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
        let mut rows: Vec<_> = rows.collect();
        if kind == ChartType::Bar {
            rows.sort_by_key(|&(_, usage)| Reverse(self.measure.space(usage)));
        }
        let not_files = self.report.rest.not_files;
        if !not_files.is_nothing() {
            rows.push((NOT_FILES.into(), not_files));
        }
        let size = format!("Size ({})", self.unit.name);
        let on_disk = format!("On disk ({})", self.unit.name);
        let columns = [
            (key, 24),
            ("Files", 14),
            (&size, 16),
            ("Share", 8),
            ("Bytes", 20),
            ("Bytes on disk", 20),
            (&on_disk, 16),
            ("Share on disk", 14),
        ];
        let share = |part: u64, whole: u64| Cell::Share(part as f64 / whole.max(1) as f64);
        let cells = rows.iter().map(|(label, usage)| {
            vec![
                Cell::Text(label.clone()),
                Cell::Count(usage.files),
                Cell::Decimal(self.unit.convert(usage.bytes)),
                share(usage.bytes, self.report.bytes),
                Cell::Count(usage.bytes),
                Cell::Count(usage.disk_bytes),
                Cell::Decimal(self.unit.convert(usage.disk_bytes)),
                share(usage.disk_bytes, self.report.disk_bytes),
            ]
        });
        let mut sheet = Sheet::new(&mut self.workbook, name, &columns, cells)?;

        let key = key.to_lowercase();
        let space_title = format!("{} by {key}", self.measure.title(self.unit));
        let files_title = format!("Files by {key}");
        if kind == ChartType::Column {
            let space_column = match self.measure {
                Measure::OnDisk => &[6],
                Measure::Size => &[2],
            };
            sheet.plot(column_chart(space_title, space_column))?;
            return sheet.plot(column_chart(files_title, &[1]));
        }
        let mut spaces = Vec::new();
        let mut files = Vec::new();
        for (label, usage) in rows {
            spaces.push((label.clone(), self.unit.convert(self.measure.space(usage))));
            if usage.files > 0 {
                files.push((label, usage.files as f64));
            }
        }
        sheet.plot(self.bars.plot(space_title, spaces, 0.0))?;
        sheet.plot(self.bars.plot(files_title, files, 0.0))
    }

    fn add_ages(&mut self) -> Result<(), XlsxError> {
        let on_disk = format!("{} on disk,", self.unit.name);
        let mut headings = Vec::new();
        for measure in ["Files", self.unit.name, "Bytes", &on_disk] {
            for time in ["modified", "accessed", "changed"] {
                headings.push(format!("{measure} {time}"));
            }
        }
        let mut columns = vec![("Age", 24)];
        columns.extend(headings.iter().map(|heading| (heading.as_str(), 21)));

        let row = |label: &str, usages: [Usage; 3]| {
            let mut cells = vec![Cell::Text(label.into())];
            cells.extend(usages.map(|usage| Cell::Count(usage.files)));
            cells.extend(usages.map(|usage| Cell::Decimal(self.unit.convert(usage.bytes))));
            cells.extend(usages.map(|usage| Cell::Count(usage.bytes)));
            cells.extend(usages.map(|usage| Cell::Decimal(self.unit.convert(usage.disk_bytes))));
            cells
        };
        let tables = &self.report.by_age;
        let mut rows = Vec::new();
        for (class, modified) in tables.modified.iter().enumerate() {
            let usages = [
                modified.usage,
                tables.accessed[class].usage,
                tables.changed[class].usage,
            ];
            rows.push(row(&modified.label, usages));
        }
        let not_files = self.report.rest.not_files;
        if !not_files.is_nothing() {
            rows.push(row(NOT_FILES, [not_files; 3]));
        }
        let space_columns = match self.measure {
            Measure::OnDisk => &[10, 11, 12],
            Measure::Size => &[4, 5, 6],
        };
        let title = format!("{} by age", self.measure.title(self.unit));
        let mut sheet = Sheet::new(&mut self.workbook, "Ages", &columns, rows)?;
        sheet.plot(column_chart(title, space_columns))?;
        sheet.plot(column_chart("Files by age".into(), &[1, 2, 3]))
    }

    /// A directory includes those under it, so it is the last column that adds up to the total.
    fn add_directories(&mut self) -> Result<(), XlsxError> {
        let report = self.report;
        let on_disk = format!("On disk ({})", self.unit.name);
        let columns = [
            ("Directory", PATH_WIDTH),
            (&on_disk, 16),
            ("Depth", 9),
            ("Files", 14),
            ("Directories", 14),
            ("Bytes", 20),
            ("Bytes on disk", 20),
            ("Bytes on disk in no deeper row", 32),
        ];
        let mut rows = Vec::new();
        for row in &report.largest_directories {
            rows.push(vec![
                Cell::path(&row.path),
                Cell::Decimal(self.unit.convert(row.usage.disk_bytes)),
                Cell::Count(row.depth as u64),
                Cell::Count(row.usage.files),
                Cell::Count(row.directories),
                Cell::Count(row.usage.bytes),
                Cell::Count(row.usage.disk_bytes),
                Cell::Count(row.rest.disk_bytes),
            ]);
        }
        let rest = report.rest.largest_directories;
        if !rest.is_nothing() {
            rows.push(vec![
                Cell::Text("(the rest)".into()),
                Cell::Decimal(self.unit.convert(rest.disk_bytes)),
                Cell::Empty,
                Cell::Count(rest.files),
                Cell::Empty,
                Cell::Count(rest.bytes),
                Cell::Count(rest.disk_bytes),
                Cell::Count(rest.disk_bytes),
            ]);
        }

        // The chart shows the roots, or what is directly in the only one.
        let ranked = report.largest_directories.iter();
        let roots = ranked.clone().filter(|row| row.depth == 0).count();
        let has_deeper_rows = roots < report.largest_directories.len();
        let depth = usize::from(roots == 1 && has_deeper_rows);
        let shown = ranked.filter(|row| row.depth == depth);
        let length = |usage| self.unit.convert(self.measure.space(usage));
        let rest = length(total(report).without(shown.clone().map(|row| row.usage)));
        let bars = shown
            .map(|row| (printable(&row.path.0), length(row.usage)))
            .collect();
        let title = format!("Largest directories, {}", self.measure.title(self.unit));

        let mut sheet = Sheet::new(&mut self.workbook, "Largest directories", &columns, rows)?;
        sheet.add_filter()?;
        sheet.plot(self.bars.plot(title, bars, rest))
    }

    fn add_largest_files(&mut self) -> Result<(), XlsxError> {
        let report = self.report;
        let on_disk = report.largest_files_on_disk.iter();
        let more = on_disk.filter(|file| !report.largest_files.contains(file));
        let rest = report
            .rest
            .largest_files
            .without(more.clone().map(FileRow::usage));
        let files = file_rows(report.largest_files.iter().chain(more));
        self.add_files("Largest files", files.chain(other_files_cells("", rest)))
    }

    fn add_owners_files(&mut self) -> Result<(), XlsxError> {
        let report = self.report;
        let mut rows = Vec::new();
        let mut without_room = report.rest.largest_files_by_owner;
        for (account, owner) in report.by_owner.iter().zip(&report.largest_files_by_owner) {
            // Three rows are for the rest: of this owner, of the others, and of what is no file.
            if rows.len() + owner.largest_files.len() + 3 > MAX_ROWS {
                without_room += account.usage;
                continue;
            }
            rows.extend(file_rows(&owner.largest_files));
            rows.extend(other_files_cells(&account.label(), owner.rest));
        }
        rows.extend(other_files_cells("(all others)", without_room));
        self.add_files("Largest by owner", rows.into_iter())
    }

    fn add_files(
        &mut self,
        name: &str,
        rows: impl Iterator<Item = Vec<Cell>>,
    ) -> Result<(), XlsxError> {
        let columns = [
            ("File", PATH_WIDTH),
            ("Owner", 16),
            ("Bytes", 20),
            ("Bytes on disk", 20),
            ("Modified (UTC)", 18),
        ];
        let not_files = self.report.rest.not_files;
        let last = (!not_files.is_nothing()).then(|| rest_cells(NOT_FILES.into(), "", not_files));
        Sheet::new(&mut self.workbook, name, &columns, rows.chain(last))?.add_filter()
    }

    fn add_errors(&mut self) -> Result<(), XlsxError> {
        let mut rows = Vec::new();
        for row in &self.report.error_list {
            rows.push(vec![Cell::path(&row.path), Cell::Text(row.error.clone())]);
        }
        let more = self.report.rest.error_list;
        if more > 0 {
            let note = format!("and {more} more, in the output table=errors");
            rows.push(vec![Cell::Text(note)]);
        }
        let columns = [("Path", PATH_WIDTH), ("Error", 70)];
        Sheet::new(&mut self.workbook, "Errors", &columns, rows)?;
        Ok(())
    }
}

fn column_chart(title: String, columns: &[u16]) -> Plot<'_> {
    Plot {
        kind: ChartType::Column,
        title,
        columns,
        source: None,
    }
}
