//! One sheet of the XLSX report: a table, with charts beside it.

use std::ops::RangeInclusive;

use paceline_protocol::{Text, Time};
use rust_xlsxwriter::{
    Chart, ChartFormat, ChartLine, ChartSolidFill, ChartType, Format, FormatAlign, Workbook,
    Worksheet, XlsxError,
};

use crate::paths::printable;

/// A sheet has this many rows under its header.
pub const MAX_ROWS: usize = 1_048_575;
/// A cell holds 32,767 UTF-16 units, and a character takes at most two.
const MAX_CHARACTERS: usize = 16_000;
/// The colours of a chart's series. The first is also that of the headings.
const COLOURS: [u32; 3] = [0x2F_6DB5, 0xE0_8A2E, 0x4F_9D69];
/// The height of a chart, in rows of the sheet.
const CHART_ROWS: u32 = 20;

pub enum Cell {
    Empty,
    /// Always written as a string, so no name can become a formula.
    Text(String),
    Count(u64),
    Decimal(f64),
    Share(f64),
    Time(Time),
}

impl Cell {
    /// A path on one line. If a cell cannot hold it, its start is cut off.
    pub fn path(path: &Text) -> Self {
        let mut text = printable(&path.0);
        if let Some((cut, _)) = text.char_indices().rev().nth(MAX_CHARACTERS) {
            text.replace_range(..cut, "…");
        }
        Self::Text(text)
    }
}

/// A chart of some columns against the first.
pub struct Plot<'a> {
    pub kind: ChartType,
    pub title: String,
    pub columns: &'a [u16],
    /// Where its figures are, if they are not the sheet's own table.
    pub source: Option<Source>,
}

/// Some rows of another sheet. The row above them has their headings.
pub struct Source {
    pub sheet: &'static str,
    pub rows: RangeInclusive<u32>,
}

/// A sheet whose table is written.
pub struct Sheet<'a> {
    sheet: &'a mut Worksheet,
    /// The table's rows, without its headings.
    rows: u32,
    columns: u16,
    /// How many charts have been added.
    charts: u32,
}

impl<'a> Sheet<'a> {
    /// Adds a sheet with a table. Each column has a heading and a width.
    pub fn new(
        workbook: &'a mut Workbook,
        name: &str,
        columns: &[(&str, u16)],
        rows: impl IntoIterator<Item = Vec<Cell>>,
    ) -> Result<Self, XlsxError> {
        let sheet = workbook.add_worksheet().set_name(name)?;
        sheet
            .set_freeze_panes(1, 0)?
            .set_landscape()
            .set_print_fit_to_pages(1, 0)
            .set_repeat_rows(0, 0)?;
        let formats = NumberFormats::new();
        let mut is_text = vec![true; columns.len()];
        let mut last_row = 0;
        for cells in rows.into_iter().take(MAX_ROWS) {
            last_row += 1;
            for (column, cell) in (0..).zip(cells) {
                is_text[usize::from(column)] = matches!(cell, Cell::Text(_));
                formats.write(sheet, last_row, column, cell)?;
            }
        }
        for (column, &(title, width)) in (0..).zip(columns) {
            let format = heading_format(is_text[usize::from(column)]);
            sheet.write_string_with_format(0, column, title, &format)?;
            sheet.set_column_width(column, width)?;
        }
        Ok(Self {
            sheet,
            rows: last_row,
            columns: columns.len() as u16,
            charts: 0,
        })
    }

    /// Gives each heading a menu to sort and filter by.
    pub fn add_filter(&mut self) -> Result<(), XlsxError> {
        self.sheet.autofilter(0, 0, self.rows, self.columns - 1)?;
        Ok(())
    }

    /// Adds a chart under the last one. An empty table gets none.
    pub fn plot(&mut self, plot: Plot<'_>) -> Result<(), XlsxError> {
        if self.rows == 0 {
            return Ok(());
        }
        let (name, rows) = match plot.source {
            Some(source) => (source.sheet.into(), source.rows),
            None => (self.sheet.name(), 1..=self.rows),
        };
        let (first_row, last_row) = rows.into_inner();
        let mut chart = Chart::new(plot.kind);
        for (&column, colour) in plot.columns.iter().zip(COLOURS) {
            chart
                .add_series()
                .set_name((name.as_str(), first_row - 1, column))
                .set_categories((name.as_str(), first_row, 0, last_row, 0))
                .set_values((name.as_str(), first_row, column, last_row, column))
                .set_format(
                    ChartFormat::new().set_solid_fill(ChartSolidFill::new().set_color(colour)),
                )
                .set_gap(40);
        }
        chart.title().set_name(&plot.title);
        chart
            .set_alt_text(&plot.title)
            .set_width(760)
            .set_height(CHART_ROWS * 20 - 10);
        // The x axis is the horizontal one, which has the values if the bars are horizontal.
        let value_axis = if plot.kind == ChartType::Bar {
            // This puts the first row at the top.
            chart.y_axis().set_reverse();
            chart.x_axis()
        } else {
            chart.y_axis()
        };
        value_axis.set_major_gridlines_line(ChartLine::new().set_color(0xDD_DDDD));
        if plot.columns.len() == 1 {
            chart.legend().set_hidden();
        }
        let top_row = 1 + self.charts * CHART_ROWS;
        self.sheet.insert_chart(top_row, self.columns + 1, &chart)?;
        self.charts += 1;
        Ok(())
    }
}

/// How each kind of number is shown.
struct NumberFormats {
    count: Format,
    decimal: Format,
    share: Format,
    date: Format,
}

impl NumberFormats {
    fn new() -> Self {
        let format = |pattern: &str| Format::new().set_num_format(pattern);
        Self {
            count: format("#,##0"),
            decimal: format("#,##0.00"),
            share: format("0.0%"),
            date: format("yyyy-mm-dd hh:mm"),
        }
    }

    fn write(
        &self,
        sheet: &mut Worksheet,
        row: u32,
        column: u16,
        cell: Cell,
    ) -> Result<(), XlsxError> {
        let mut write_number = |value: f64, format: &Format| {
            sheet.write_number_with_format(row, column, value, format)?;
            Ok(())
        };
        let text = match cell {
            Cell::Empty => return Ok(()),
            Cell::Count(count) => return write_number(count as f64, &self.count),
            Cell::Decimal(value) => return write_number(value, &self.decimal),
            Cell::Share(share) => return write_number(share, &self.share),
            Cell::Time(time) if time.0.as_second() >= 0 => {
                return write_number(serial_day(time), &self.date);
            }
            Cell::Time(before_1970) => before_1970.to_string(),
            Cell::Text(text) => text,
        };
        sheet.write_string(row, column, text)?;
        Ok(())
    }
}

/// A heading is aligned as the cells under it are.
fn heading_format(is_over_text: bool) -> Format {
    let align = if is_over_text {
        FormatAlign::Left
    } else {
        FormatAlign::Right
    };
    Format::new()
        .set_bold()
        .set_font_color(0xFF_FFFF)
        .set_background_color(COLOURS[0])
        .set_align(align)
}

/// Days since the start of a spreadsheet's calendar.
fn serial_day(time: Time) -> f64 {
    25_569.0 + time.0.as_second() as f64 / 86_400.0
}
