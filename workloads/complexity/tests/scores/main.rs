//! Files with known answers. `cases/expected.json` has those of radon 6.0.1.

mod broken;
mod languages;
mod origins;
mod support;

use std::{collections::BTreeMap, path::Path};

use paceline_complexity::source::{Block, Unreadable};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use crate::support::read;

const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases");

/// The blocks of a file that is read in full, without Python's nested ones.
fn blocks(name: &str, content: &[u8]) -> Result<Vec<Block>, Unreadable> {
    let mut reading = read(name, content)?;
    reading.blocks.retain(|block| !block.is_nested);
    match reading.gap {
        Some(gap) => Err(Unreadable::Syntax { line: gap.line }),
        None => Ok(reading.blocks),
    }
}

fn read_case(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(CASES).join(name)).unwrap()
}

/// Blocks in the form that `cases/expected.json` has.
fn summary(blocks: &[Block]) -> Value {
    let score: u32 = blocks.iter().map(|block| block.complexity).sum();
    let by_name: BTreeMap<_, _> = blocks
        .iter()
        .map(|block| (&block.name, block.complexity))
        .collect();
    json!({"score": score, "blocks": by_name})
}

/// Replaces a few short runs of bytes with text that is likely to confuse a parser.
fn damage(source: &mut Vec<u8>, rng: &mut StdRng) {
    let junk: &[&[u8]] = &[
        b"", b"f'{", b"\\", b"\t", b"\n", b"\xff", b"'''", b")", b":", b"#",
    ];
    for _ in 0..rng.random_range(1..4) {
        let start = rng.random_range(0..=source.len());
        let end = source.len().min(start + rng.random_range(0..9));
        let inserted = junk[rng.random_range(0..junk.len())];
        source.splice(start..end, inserted.iter().copied());
    }
}

fn cases() -> BTreeMap<String, Value> {
    serde_json::from_str(include_str!("../cases/expected.json")).unwrap()
}

#[test]
fn python_scores_as_radon_does_block_for_block() {
    for (name, expected) in cases() {
        let blocks = blocks(&name, &read_case(&name)).ok();
        let scored = blocks.as_deref().map(summary);
        assert_eq!(json!(scored), expected, "{name}");
    }
}

#[test]
fn each_other_language_counts_its_branches() {
    let cases = [
        (
            "a.rs",
            "fn f(a: u8) -> Option<u8> { if a > 1 && a < 9 { g()?; } match a { 0 => None, _ => Some(a) } }",
            5,
        ),
        (
            "a.go",
            "package a\nfunc f(a int) { for a > 0 || a < -9 { switch a { case 1: case 2: default: } } }",
            5,
        ),
        (
            "a.js",
            "const f = (a) => { try { return a ? 1 : a ?? 2; } catch (e) { while (e) {} } };",
            5,
        ),
        (
            "a.ts",
            "function f(a?: number): number { if (a && a > 1) { return 1; } return a ? 2 : 3; }",
            4,
        ),
        (
            "A.java",
            "class A { int f(int a) { for (;;) { switch (a) { case 1: return a > 0 ? 1 : 2; } } } }",
            4,
        ),
        (
            "a.c",
            "int *f(int a) { do { if (a || !a) return 0; } while (a); return 0; }",
            4,
        ),
        (
            "a.cpp",
            "int f(int&& a) { try { for (int x : {1}) a += x; } catch (...) {} return a; }",
            3,
        ),
    ];
    for (name, source, complexity) in cases {
        let blocks = blocks(name, source.as_bytes()).unwrap();
        assert_eq!(blocks.len(), 1, "{name}: {blocks:?}");
        assert!(blocks[0].name.ends_with('f'), "{name}: {blocks:?}");
        assert_eq!(blocks[0].complexity, complexity, "{name}");
    }
}

#[test]
fn what_cannot_be_parsed_says_why_and_is_never_zero() {
    let conflict = b"x = 1\n<<<<<<< ours\nx = 2\n=======\nx = 3\n>>>>>>> theirs\n";
    for name in ["a.py", "a.js", "a.c"] {
        let reason = |content: &[u8]| blocks(name, content).unwrap_err();
        assert_eq!(reason(conflict), Unreadable::Conflict { line: 2 }, "{name}");
        let program = b"\x7fELF\0\0\x01\0\0\0";
        assert_eq!(reason(program), Unreadable::Binary, "{name}");
        let huge = reason(&vec![b'\n'; 17 << 20]);
        assert!(matches!(huge, Unreadable::TooLarge { .. }), "{name}");
    }
    for opening in ["(", "[", "-", "not ", "lambda: ", "1 if 1 else "] {
        let source = format!("x = {}", opening.repeat(200_000));
        assert!(blocks("a.py", source.as_bytes()).is_err(), "{opening}");
    }
}

#[test]
fn no_damage_to_a_file_brings_the_parser_down() {
    let mut rng = StdRng::seed_from_u64(1);
    let sources: Vec<_> = cases().keys().map(|name| read_case(name)).collect();
    let mut readable = 0;
    for _ in 0..3000 {
        let mut source = sources[rng.random_range(0..sources.len())].clone();
        damage(&mut source, &mut rng);
        if blocks("a.py", &source).is_ok() {
            readable += 1;
        }
    }
    assert!((100..2900).contains(&readable), "{readable}");
}
