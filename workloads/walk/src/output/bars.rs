//! The figures of the workbook's bar charts: the largest rows of a table, and one for all the others.

use rust_xlsxwriter::{ChartType, Workbook, XlsxError};

use super::sheet::{Cell, Plot, Sheet, Source};

const SHEET: &str = "Chart data";
/// A chart has no more bars than this, the one for the others included.
const MAX_BARS: usize = 15;

/// A label, and the length of its bar.
pub type Bar = (String, f64);

/// The rows of the sheet that holds the figures of all bar charts.
#[derive(Default)]
pub struct BarData(Vec<Vec<Cell>>);

impl BarData {
    /// Keeps the figures of a chart, and gives that chart. `rest` is what is in none of the bars.
    pub fn plot(&mut self, title: String, mut bars: Vec<Bar>, mut rest: f64) -> Plot<'static> {
        bars.sort_by(|(_, one), (_, other)| other.total_cmp(one));
        if bars.len() + usize::from(rest > 0.0) > MAX_BARS {
            let small = bars.split_off(MAX_BARS - 1);
            rest += small.iter().map(|(_, length)| length).sum::<f64>();
        }
        if rest > 0.0 || bars.is_empty() {
            bars.push(("(the rest)".into(), rest));
        }
        self.0.push(Vec::new());
        self.0
            .push(vec![Cell::Text(String::new()), Cell::Text(title.clone())]);
        // The sheet has a row of headings above these.
        let first_row = self.0.len() as u32 + 1;
        for (label, length) in bars {
            self.0.push(vec![Cell::Text(label), Cell::Decimal(length)]);
        }
        Plot {
            kind: ChartType::Bar,
            title,
            columns: &[1],
            source: Some(Source {
                sheet: SHEET,
                rows: first_row..=self.0.len() as u32,
            }),
        }
    }

    pub fn add_sheet(self, workbook: &mut Workbook) -> Result<(), XlsxError> {
        Sheet::new(workbook, SHEET, &[("Bar", 50), ("Length", 40)], self.0)?;
        Ok(())
    }
}
