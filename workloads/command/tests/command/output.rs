//! Standard output: in item order, byte for byte.

use paceline_workload::testing::MemoryHost;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use serde_json::json;

use crate::{Rig, printed};

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn the_output_does_not_depend_on_the_chunks_or_their_order(
        sizes in vec(prop_oneof![0..3usize, 0..200_000usize], 1..8),
        cuts in vec((1..4u64, any::<u8>()), 8),
        offset in 0..300_000usize,
    ) {
        let items: Vec<String> = sizes.iter().map(usize::to_string).collect();
        let mut rig = Rig::new(json!({"command": r"printf '\377%s' {}; head -c {} /dev/zero", "items": items}));
        let expected: Vec<u8> =
            sizes.iter().flat_map(|&size| [vec![255], size.to_string().into(), vec![0; size]].concat()).collect();
        let (mut chunks, mut next) = (Vec::new(), 0);
        for (size, turn) in cuts {
            let end = rig.job.items.min(next + size);
            chunks.extend((next < end).then_some((turn, next, end)));
            next = end;
        }
        chunks.sort();
        for (_, start, end) in chunks {
            rig.run(start..end);
            rig.job.restart();
            prop_assert!(expected.starts_with(&rig.job.output(&[]).unwrap()));
        }
        prop_assert_eq!(&rig.job.conclude()["output_bytes"], expected.len());
        prop_assert!(rig.job.output(&[]).unwrap() == expected);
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
    let items_file =
        json!({"upload_id": host.add_upload(b"id;name\n1;a b\n2;c\n".into()), "column": "name"});
    assert_eq!(
        Rig::with_host(
            json!({"command": "echo {}", "items_file": items_file}),
            host
        )
        .finish(),
        b"a b\nc\n"
    );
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
