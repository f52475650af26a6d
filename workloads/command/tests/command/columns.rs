//! A CSV whose headings are placeholders.

use paceline_command::TASK_TYPE;
use paceline_workload::testing::{MemoryHost, TestJob};
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
use serde_json::{Value, json};

fn job(command: &str, csv: impl Into<Vec<u8>>) -> Result<TestJob, String> {
    let host = MemoryHost::default();
    let file = json!({"upload_id": host.add_upload(csv.into())});
    let fields = json!({"command": command, "items_file": file, "columns": true});
    TestJob::new(TASK_TYPE, fields, host).map_err(|error| error.to_string())
}

fn items(job: &TestJob) -> Vec<String> {
    let texts = job
        .plan
        .item_reader()
        .unwrap()
        .texts(0..job.items, &job.host);
    texts
        .unwrap()
        .into_iter()
        .map(|text| text.unwrap().to_string())
        .collect()
}

fn warnings(job: &TestJob) -> Value {
    job.plan.shown()["warnings"].take()
}

#[test]
fn every_skipped_row_is_counted_aloud() {
    for line_end in ["\n", "\r\n"] {
        let lines = [
            "Samples, 2026",
            "",
            "id;Gene Name;",
            "1;a",
            "",
            ";;",
            "",
            "id;Gene Name;",
            "2;",
            "3;\"c\nd\"",
            "",
        ];
        let job = job("run {id} {gene name}", lines.join(line_end) + line_end).unwrap();
        assert_eq!(
            items(&job),
            ["id=1 gene name=a", "id=2 gene name=", "id=3 gene name=c\nd"]
        );
        let expected = json!([
            "items_file: 1 row(s) above the headings were skipped",
            "items_file: 1 row(s) have an empty cell for one of the command's placeholders",
            "items_file: 1 row(s) that repeat the headings were skipped",
            "items_file: 4 row(s) that are empty were skipped",
        ]);
        assert_eq!(warnings(&job), expected, "{line_end:?}");
    }
}

#[test]
fn a_file_that_cannot_be_read_for_sure_is_refused_with_the_cause() {
    let cases = [
        (
            "run {a}",
            "a,b\r\n1,2\r\n\r\n3,4,5\r\n",
            "line 4 has 3 cells under 2 headings",
        ),
        (
            "run {b}",
            "a,b\n1,2\n\nTotal\n",
            "line 4 ends before the column \"b\"",
        ),
        (
            "run {a}",
            "a,b,a\n1,2,3\n",
            "more than one column is named \"a\"",
        ),
        (
            "run {a}",
            "a,b\n1,2\n\"3,4\n5,6\n",
            "a quote on line 3 is never closed",
        ),
        (
            "run {c}",
            "a,b\n1,2\n",
            "the command has {c}, but no such heading",
        ),
        (
            "run {a} {c}",
            "a,b;c\n1,2;3\n",
            "the separator could be ',' or ';'",
        ),
        ("run {a}", "\n\n", "the file is empty"),
        ("run", "a\n1\n", "has no placeholder"),
    ];
    for (command, csv, cause) in cases {
        let error = job(command, csv).err().unwrap();
        assert!(error.contains(cause), "{csv:?}: {error}");
    }
}

#[test]
fn a_misspelt_heading_is_warned_of_and_a_heading_may_have_a_placeholders_name() {
    let job = job("cut {start} {end} {nmae}", "name\tstart\tend\nx\t1\t2\n").unwrap();
    assert_eq!(items(&job), ["name=x start=1 end=2"]);
    let expected = "{nmae} stays plain text, since the placeholders are {name}, {start}, {end}";
    assert_eq!(warnings(&job), json!([expected]));
}

#[test]
fn a_table_of_headings_alone_is_warned_of() {
    let job = job("echo {name}", "name,city\n").unwrap();
    assert_eq!(job.items, 0);
    let expected = "items_file: there are no rows under the headings";
    assert_eq!(warnings(&job), json!([expected]));
}

#[test]
fn without_a_named_placeholder_the_first_row_is_the_headings_and_the_job_says_so() {
    let job = job("echo {} | awk {print}", "id,act\n1,print\n2,go\n").unwrap();
    assert_eq!(items(&job), ["id=1 act=print", "id=2 act=go"]);
    let expected =
        r#"items_file: the row ["id", "act"] was taken for the headings, and is no item"#;
    assert_eq!(warnings(&job), json!([expected]));
}

#[test]
fn headings_in_another_encoding_are_named_as_the_cause() {
    let table = &b"Gr\xf6\xdfe;Ort\r\n1;Ulm\r\n"[..];
    let refusal = job("echo {Größe}", table).err().unwrap();
    assert!(refusal.to_string().contains("save the file as UTF-8"));
    let warnings = warnings(&job("echo {Größe} {Ort}", table).unwrap());
    assert!(warnings.to_string().contains("save the file as UTF-8"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_table_reads_the_same_however_it_was_saved(
        rows in vec(("[xé]([ ,;\t|\"\n]*y)?", "[0-9],[0-9]"), 1..6),
        separator in select(&b",;\t|"[..]),
        is_from_windows: bool,
        encoding in 0..3,
        title in select(&["", "My runs", "a", "sep=;", "\"Runs, of a; b\""][..]),
        has_last_line_end: bool,
    ) {
        let terminator = if is_from_windows { csv::Terminator::CRLF } else { csv::Terminator::Any(b'\n') };
        let line_end = if is_from_windows { "\r\n" } else { "\n" };
        let start = if title.is_empty() { String::new() } else { format!("{title}{line_end}") };
        let mut writer = csv::WriterBuilder::new().delimiter(separator).terminator(terminator).from_writer(start.into_bytes());
        writer.write_record(["a", "b"]).unwrap();
        for (a, b) in &rows {
            writer.write_record([a, b]).unwrap();
        }
        let text = String::from_utf8(writer.into_inner().unwrap()).unwrap();
        let text = if has_last_line_end { &text } else { text.trim_end() };
        let saved = match encoding {
            0 => text.into(),
            1 => format!("\u{feff}{text}").into_bytes(),
            _ => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        };

        let job = job("run {a} {b}", saved).unwrap();
        let expected: Vec<_> = rows.iter().map(|(a, b)| format!("a={a} b={b}")).collect();
        prop_assert_eq!(items(&job), expected);
        prop_assert_eq!(warnings(&job).as_array().unwrap().len(), usize::from(!title.is_empty()));
    }
}
