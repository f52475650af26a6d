//! Paged items, file names and excerpts.

use paceline_usercode::{Excerpt, files::check_name, pages};
use paceline_workload::{Host, testing::MemoryHost};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

fn store(host: &MemoryHost, items: &[Vec<u8>]) {
    let mut writer = pages::PageWriter::default();
    for item in items {
        writer.push(item);
        writer.spill(host).unwrap();
    }
    host.write(writer.finish()).unwrap();
}

/// Items of these sizes, each filled with its own index.
fn numbered(sizes: &[usize]) -> Vec<Vec<u8>> {
    sizes
        .iter()
        .enumerate()
        .map(|(index, &size)| vec![index as u8; size])
        .collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_range_of_a_list_reads_back_though_another_was_stored_before(
        earlier in vec(0..9000usize, 0..300),
        sizes in vec(0..9000usize, 1..300),
        one_end in 0..300usize,
        other_end in 0..300usize,
    ) {
        let host = MemoryHost::default();
        let items = numbered(&sizes);
        store(&host, &numbered(&earlier));
        store(&host, &items);
        let start = one_end.min(other_end).min(items.len());
        let end = one_end.max(other_end).min(items.len());
        let read = pages::read(&host, start as u64..end as u64, usize::MAX).unwrap();
        prop_assert!(read == items[start..end]);
        let past_the_end = 0..items.len() as u64 + 1;
        prop_assert!(pages::read(&host, past_the_end, usize::MAX).is_err());
    }

    #[test]
    fn an_excerpt_is_the_same_however_its_stream_is_cut(bytes in 0..60_000usize, step in 100..30_000usize) {
        let stream: Vec<u8> = (0..bytes).map(|index| b'a' + (index % 23) as u8).collect();
        let mut whole = Excerpt::default();
        whole.push(&stream);
        let mut in_steps = Excerpt::default();
        for part in stream.chunks(step) {
            in_steps.push(part);
        }
        prop_assert!(in_steps.text() == whole.text());
    }
}

#[test]
fn reading_items_stops_at_the_byte_limit_but_gives_at_least_one() {
    let host = MemoryHost::default();
    store(&host, &numbered(&[100; 50]));
    assert_eq!(pages::read(&host, 5..50, 1).unwrap(), [vec![5; 100]]);
    assert_eq!(pages::read(&host, 5..50, 1000).unwrap().len(), 10);
}

#[test]
fn an_excerpt_keeps_both_ends_and_marks_the_cut() {
    let mut excerpt = Excerpt::default();
    excerpt.push(format!("first{}last", "x".repeat((16 << 10) + 991)).as_bytes());
    let text = excerpt.to_string();
    assert!(text.starts_with("first"));
    assert!(text.ends_with("last"));
    assert!(text.contains("[... 1000 bytes cut ...]"));
}

#[test]
fn a_file_name_cannot_leave_its_folder() {
    for name in [
        "",
        ".",
        "..",
        "../a",
        "a/../../b",
        "/etc/passwd",
        "a//b",
        "a/",
        "a\0b",
        &"x".repeat(256),
    ] {
        assert!(check_name(name.as_bytes()).is_err(), "{name:?}");
    }
    for name in ["a", "a/b.c", "..a", "two words", "-n"] {
        assert_eq!(check_name(name.as_bytes()), Ok(()));
    }
}
