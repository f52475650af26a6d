//! Standard output: in item order, byte for byte.

use std::ops::Range;

use paceline_workload::testing::MemoryHost;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use serde_json::json;

use crate::rig::{Rig, printed};

/// What an item of this size prints: a byte that is not UTF-8, the size, and that many NULs.
const PRINT_SIZE: &str = r"printf '\377%s' {}; head -c {} /dev/zero";

fn printed_for(sizes: &[usize]) -> Vec<u8> {
    let mut printed = Vec::new();
    for &size in sizes {
        printed.push(0xff);
        printed.extend(size.to_string().bytes());
        printed.resize(printed.len() + size, 0);
    }
    printed
}

/// Cuts the items into chunks, and puts those in order. Each cut is a chunk's size and its turn.
fn chunks_in_turn(items: u64, cuts: Vec<(u64, u8)>) -> Vec<Range<u64>> {
    let mut chunks = Vec::new();
    let mut start = 0;
    for (size, turn) in cuts {
        let end = items.min(start + size);
        if start < end {
            chunks.push((turn, start..end));
        }
        start = end;
    }
    chunks.sort_by_key(|(turn, _)| *turn);
    chunks.into_iter().map(|(_, chunk)| chunk).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        rng_seed: RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_output_does_not_depend_on_the_chunks_or_their_order(
        sizes in vec(prop_oneof![0..3usize, 0..200_000usize, 0..1_500_000usize], 1..8),
        cuts in vec((1..4u64, any::<u8>()), 8),
        offset in 0..300_000usize,
    ) {
        let items: Vec<String> = sizes.iter().map(usize::to_string).collect();
        let mut rig = Rig::new(json!({"command": PRINT_SIZE, "items": items}));
        let expected = printed_for(&sizes);
        for chunk in chunks_in_turn(rig.job.items, cuts) {
            rig.run(chunk);
            rig.job.restart();
            prop_assert!(expected.starts_with(&rig.stdout()));
        }
        prop_assert_eq!(&rig.job.conclude()["output_bytes"], expected.len());
        prop_assert!(rig.stdout() == expected);
        let resumed = rig.job.output(&[("offset", &offset.to_string())]).unwrap();
        prop_assert!(resumed == expected[offset.min(expected.len())..]);
    }
}

#[test]
fn a_short_output_is_quoted_in_the_result_for_dependants() {
    for (script, output) in [
        ("echo hi", json!("hi\n")),
        ("seq 10000", json!(null)),
        (r"printf '\377'", json!(null)),
    ] {
        let mut rig = Rig::new(json!({"command": script}));
        rig.finish();
        assert_eq!(rig.job.conclude()["output"], output);
    }
}

#[test]
fn the_output_lines_are_items_for_another_job() {
    let mut rig = Rig::new(json!({"command": r"printf '{}a\n\n{}b\r\n'", "range": {"end": 2}}));
    rig.run(1..2);
    rig.run(0..1);
    let mut items = Vec::new();
    let mut keep = |item: &[u8]| {
        items.push(String::from_utf8(item.into()).unwrap());
        Ok(())
    };
    rig.job.plan.items(&rig.job.host, &mut keep).unwrap();
    assert_eq!(items, ["0a", "0b", "1a", "1b"]);
}

#[test]
fn an_uploaded_list_gives_the_items() {
    let host = MemoryHost::default();
    let upload_id = host.add_upload(b"id;name\n1;a b\n2;c\n".into());
    let items_file = json!({"upload_id": upload_id, "column": "name"});
    let fields = json!({"command": "echo {}", "items_file": items_file});
    assert_eq!(Rig::with_host(fields, host).finish(), b"a b\nc\n");
}

#[test]
fn a_command_gets_the_jobs_variables_and_no_standard_input() {
    let script =
        "cat; echo \"$GREETING\" $PACELINE_ATTEMPT $PACELINE_SLOT; cat \"$PACELINE_UPSTREAM\"";
    assert_eq!(
        printed(json!({"command": script, "env": {"GREETING": "a=b c"}})),
        "a=b c 1 0\n{}"
    );
}
