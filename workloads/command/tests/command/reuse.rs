//! Taking over what an earlier job's items gave.

use std::ops::Range;

use paceline_workload::testing::MemoryHost;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use crate::rig::Rig;

/// It prints and returns something for each item. Items that begin with `b` are large, and with `f` fail unless fixed.
const SCRIPT: &str = r#"case {} in f*) [ "$FIXED" ] || exit 1;; b*) seq 30000;; esac
    echo {}; [ {} = n ] || echo file {} > "$PACELINE_OUTPUT_DIR"/{}"#;

/// Runs these items in chunks of at most `size`, and goes on after a failure.
fn run(rig: &mut Rig, items: Range<u64>, size: u64) {
    let mut next = items.start;
    while next < items.end {
        let report = rig.run(next..items.end.min(next.saturating_add(size)));
        next += report.done + u64::from(report.error.is_some());
    }
}

/// Runs what a job that reuses `earlier` lacks, and gives it with the number of items that ran.
fn finish_after(earlier: &Rig, mut fields: Value) -> (Rig, u64) {
    fields["reuse"] = "earlier".into();
    let mut rig = Rig::with_host(
        fields,
        MemoryHost::after(&earlier.job.stored_plan, &earlier.job.host),
    );
    let end = rig.job.items..rig.job.items;
    let mut next = 0;
    let mut ran = 0;
    for reused in rig.job.reused.clone().into_iter().chain([end]) {
        run(&mut rig, next..reused.start, u64::MAX);
        ran += reused.start - next;
        next = reused.end;
    }
    (rig, ran)
}

/// The job's standard output, and the name and the content of each of its files.
fn products(rig: &Rig) -> (Vec<u8>, Vec<(String, String)>) {
    rig.job.conclude();
    let archive = rig.job.output(&[("format", "tar")]).unwrap();
    let mut files = Vec::new();
    for entry in tar::Archive::new(&archive[..]).entries().unwrap() {
        let entry = entry.unwrap();
        files.push((
            entry.path().unwrap().display().to_string(),
            std::io::read_to_string(entry).unwrap(),
        ));
    }
    (rig.stdout(), files)
}

#[test]
fn a_range_is_reused_by_its_numbers_and_a_chunk_wide_run_only_as_a_whole() {
    let mut earlier = Rig::new(json!({"command": "echo old {start} {end}", "range": {"end": 30}}));
    run(&mut earlier, 0..30, 10);
    let fields = json!({"command": "echo new {start} {end}", "range": {"start": 5, "end": 40}});
    let (rig, ran) = finish_after(&earlier, fields);
    let result = rig.job.conclude();
    assert_eq!(
        result["output"],
        "new 5 10\nold 10 20\nold 20 30\nnew 30 40\n"
    );
    assert_eq!((ran, &result["reused"]), (15, &json!(20)));
    assert!(
        result["warnings"][0]
            .as_str()
            .unwrap()
            .contains("run again")
    );
}

#[test]
fn named_values_are_the_same_item_in_any_order_and_exit_codes_are_kept() {
    let command = "echo $WHO {a}{b}; exit {b}";
    let job = |who, product| json!({"command": command, "env": {"WHO": who}, "product": product, "ok_exit_codes": [1, 2.0]});
    let mut earlier = Rig::new(job("old", json!({"a": ["x"], "b": [0, 1]})));
    run(&mut earlier, 0..2, 2);
    let (rig, _) = finish_after(&earlier, job("new", json!({"b": [2, 1], "a": ["x"]})));
    assert_eq!(rig.job.conclude()["output"], "new x2\nold x1\n");
    let exit_codes = rig
        .job
        .plan
        .item_reader()
        .unwrap()
        .exit_codes(0..2, &rig.job.host);
    assert_eq!(exit_codes.unwrap(), [2, 1]);
}

#[test]
fn an_item_whose_file_has_changed_runs_again() {
    let job = |second| json!({"command": ["cat", "{}"], "transfer": true, "items": ["a", "b"], "files": {"a": "1", "b": second}});
    let mut earlier = Rig::new(job("2"));
    earlier.finish();
    let (rig, ran) = finish_after(&earlier, job("3"));
    assert_eq!((ran, &rig.job.conclude()["output"]), (1, &json!("13")));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 24, ..ProptestConfig::default() })]

    #[test]
    fn only_what_did_not_succeed_runs_and_the_products_are_those_of_a_whole_run(
        earlier_items in vec("[abfn]|c[0-3]", 0..10),
        new_items in proptest::option::of(vec("[abfn]|c[0-3]", 0..10)),
        chunk_size in 1..8_u64,
    ) {
        let mut earlier = Rig::new(json!({"command": SCRIPT, "items": earlier_items}));
        run(&mut earlier, 0..earlier_items.len() as u64, chunk_size);
        let new_items = new_items.unwrap_or(earlier_items.clone());
        let fixed = json!({"command": SCRIPT, "items": new_items, "env": {"FIXED": "1"}});
        let mut whole = Rig::new(fixed.clone());
        whole.finish();

        let (finished, ran) = finish_after(&earlier, fixed);
        prop_assert!(products(&finished) == products(&whole));
        let mut missing = new_items;
        for succeeded in earlier_items.iter().filter(|item| *item != "f") {
            if let Some(position) = missing.iter().position(|item| item == succeeded) {
                missing.remove(position);
            }
        }
        prop_assert_eq!(ran, missing.len() as u64);
    }
}
