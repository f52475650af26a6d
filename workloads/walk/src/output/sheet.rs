//! One sheet of the XLSX report: a table, with charts beside it.

use paceline_protocol::{Text, Time};
use rust_xlsxwriter::{
    Chart, ChartFormat, ChartLine, ChartSolidFill, ChartType, Format, FormatAlign, Workbook,
    Worksheet, XlsxError,
};

use crate::paths::printable;

/// A sheet has this many rows under its header.
const MAX_ROWS: usize = 1_048_575;
/// A cell holds 32,767 UTF-16 units, and a character takes at most two.
const MAX_CHARACTERS: usize = 16_000;
const COLOURS: [u32; 3] = [0x2F_6DB5, 0xE0_8A2E, 0x4F_9D69];
const CHART_ROWS: u32 = 20;

pub enum Cell {
    /// Always written as a string, so no name can become a formula.
    Text(String),
    Count(u64),
    Decimal(f64),
    Share(f64),
    Time(Time),
}

impl Cell {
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
    /// How many rows it shows, from the top.
    pub most_rows: u32,
}

pub struct Sheet<'a> {
    sheet: &'a mut Worksheet,
    rows: u32,
    columns: u16,
    charts: u32,
}

impl<'a> Sheet<'a> {
    /// Each column has a heading and a width.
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
        let number = |pattern: &str| Format::new().set_num_format(pattern);
        let [count, decimal, share, date] =
            ["#,##0", "#,##0.00", "0.0%", "yyyy-mm-dd hh:mm"].map(number);
        let mut is_text = vec![true; columns.len()];
        let mut last_row = 0;
        for cells in rows.into_iter().take(MAX_ROWS) {
            last_row += 1;
            for (column, cell) in (0..).zip(cells) {
                is_text[usize::from(column)] = matches!(cell, Cell::Text(_));
                let (value, format) = match cell {
                    Cell::Count(value) => (value as f64, &count),
                    Cell::Decimal(value) => (value, &decimal),
                    Cell::Share(value) => (value, &share),
                    Cell::Time(time) if time.0.as_second() >= 0 => (serial_day(time), &date),
                    Cell::Time(time) => {
                        sheet.write_string(last_row, column, time.to_string())?;
                        continue;
                    }
                    Cell::Text(text) => {
                        sheet.write_string(last_row, column, text)?;
                        continue;
                    }
                };
                sheet.write_number_with_format(last_row, column, value, format)?;
            }
        }
        let heading = Format::new()
            .set_bold()
            .set_font_color(0xFF_FFFF)
            .set_background_color(COLOURS[0]);
        for ((column, &(title, width)), is_text) in (0..).zip(columns).zip(is_text) {
            let align = if is_text {
                FormatAlign::Left
            } else {
                FormatAlign::Right
            };
            sheet.write_string_with_format(0, column, title, &heading.clone().set_align(align))?;
            sheet.set_column_width(column, width)?;
        }
        Ok(Self {
            sheet,
            rows: last_row,
            columns: columns.len() as u16,
            charts: 0,
        })
    }

    pub fn with_filter(self) -> Result<Self, XlsxError> {
        self.sheet.autofilter(0, 0, self.rows, self.columns - 1)?;
        Ok(self)
    }

    /// Adds a chart under the last one. An empty table gets none.
    pub fn plot(
        mut self,
        Plot {
            kind,
            title,
            columns,
            most_rows,
        }: Plot<'_>,
    ) -> Result<Self, XlsxError> {
        if self.rows == 0 {
            return Ok(self);
        }
        let (name, last_row) = (self.sheet.name(), self.rows.min(most_rows));
        let mut chart = Chart::new(kind);
        for (&column, colour) in columns.iter().zip(COLOURS) {
            chart
                .add_series()
                .set_name((name.as_str(), 0, column))
                .set_categories((name.as_str(), 1, 0, last_row, 0))
                .set_values((name.as_str(), 1, column, last_row, column))
                .set_format(
                    ChartFormat::new().set_solid_fill(ChartSolidFill::new().set_color(colour)),
                )
                .set_gap(40);
        }
        chart.title().set_name(&title);
        chart
            .set_alt_text(&title)
            .set_width(760)
            .set_height(CHART_ROWS * 20 - 10);
        chart
            .y_axis()
            .set_major_gridlines_line(ChartLine::new().set_color(0xDD_DDDD));
        if columns.len() == 1 {
            chart.legend().set_hidden();
        }
        if kind == ChartType::Bar {
            chart.x_axis().set_reverse();
        }
        self.sheet
            .insert_chart(1 + self.charts * CHART_ROWS, self.columns + 1, &chart)?;
        self.charts += 1;
        Ok(self)
    }
}

/// Days since the start of a spreadsheet's calendar.
fn serial_day(time: Time) -> f64 {
    25_569.0 + time.0.as_second() as f64 / 86_400.0
}
