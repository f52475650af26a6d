//! The workbook's tables and charts, read back from its XML.

use std::io::{Cursor, Read};

use serde_json::json;
use tempfile::TempDir;

use crate::support::{sh, walk};

struct Workbook(zip::ZipArchive<Cursor<Vec<u8>>>);

impl Workbook {
    fn part(&mut self, name: &str) -> Option<String> {
        let mut text = String::new();
        self.0
            .by_name(name)
            .ok()?
            .read_to_string(&mut text)
            .unwrap();
        Some(text)
    }

    /// The sum of the numbers in a column of the sheet with this number, without its heading.
    fn column_sum(&mut self, sheet: usize, column: char) -> f64 {
        let xml = self
            .part(&format!("xl/worksheets/sheet{sheet}.xml"))
            .unwrap();
        let start = format!("<c r=\"{column}");
        let cells = xml.split(&start).skip(2);
        cells
            .map(|cell| between(cell, "<v>", "</v>").parse::<f64>().unwrap())
            .sum()
    }
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let (_, rest) = text.split_once(start).unwrap();
    rest.split_once(end).unwrap().0
}

#[test]
fn every_table_and_chart_adds_up_and_a_sparse_file_spoils_none() {
    let root = TempDir::new().unwrap();
    sh(
        root.path(),
        "for n in $(seq 600); do mkdir d$n; echo x > d$n/f.e$n; done; truncate -s 1T thin; head -c 5M /dev/urandom > real.bin; sync -f .",
    );
    let walked = walk(json!({"path": root.path()}), 1);
    let xlsx = walked.job.output(&[("format", "xlsx")]).unwrap();
    let mut book = Workbook(zip::ZipArchive::new(Cursor::new(xlsx)).unwrap());
    let on_disk = walked.report.disk_bytes as f64;

    // Sizes, the four rankings and depths; then directories, and the two sheets of files.
    let columns = [
        (2, 'F'),
        (4, 'F'),
        (5, 'F'),
        (6, 'F'),
        (7, 'F'),
        (8, 'F'),
        (9, 'H'),
        (10, 'D'),
        (11, 'D'),
    ];
    for (sheet, column) in columns {
        assert_eq!(book.column_sum(sheet, column), on_disk, "sheet {sheet}");
    }
    assert!(
        !book
            .part("xl/sharedStrings.xml")
            .unwrap()
            .contains(">0.00 ")
    );

    let charts: Vec<_> = (1..)
        .map_while(|n| book.part(&format!("xl/charts/chart{n}.xml")))
        .collect();
    assert_eq!(charts.len(), 15);
    for chart in charts {
        let title = between(&chart, "<a:t>", "</a:t>");
        let points = between(&chart, "<c:val>", "</c:val>")
            .split("<c:v>")
            .skip(1);
        let lengths = Vec::from_iter(points.map(|it| between(it, "", "<").parse::<f64>().unwrap()));
        let total = if title.starts_with("Files") {
            602.0
        } else {
            on_disk / f64::from(1 << 20)
        };
        assert_eq!(lengths.iter().sum::<f64>(), total, "{title}");
        if chart.contains(r#"<c:barDir val="bar"/>"#) {
            assert!(
                between(&chart, "<c:catAx>", "</c:catAx>").contains("maxMin"),
                "{title}"
            );
            assert!(
                between(&chart, "<c:valAx>", "</c:valAx>").contains("minMax"),
                "{title}"
            );
            assert!(
                lengths[..lengths.len() - 1].is_sorted_by(|a, b| a >= b),
                "{title}"
            );
        }
    }
}
