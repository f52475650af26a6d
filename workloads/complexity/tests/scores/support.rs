//! Reads a file that a test has written out.

use paceline_complexity::source::{Grammar, Reading, Scorer, Unreadable};

/// Reads a file, on a stack as large as a slot's.
pub fn read(name: &str, content: &[u8]) -> Result<Reading, Unreadable> {
    let grammar = Grammar::of(name.as_bytes(), &[]).unwrap();
    let score = || Scorer::default().read(grammar, content, &|| false);
    std::thread::scope(|scope| {
        let builder = std::thread::Builder::new().stack_size(16 << 20);
        builder.spawn_scoped(scope, score).unwrap().join().unwrap()
    })
}

/// The functions as `name=complexity`, with spaces between.
pub fn functions(reading: &Reading) -> String {
    let functions = reading.blocks.iter().filter(|block| !block.is_class);
    let shown = functions.map(|block| format!("{}={}", block.name, block.complexity));
    shown.collect::<Vec<_>>().join(" ")
}

/// Checks that each source is read in full, and has these [`functions`].
pub fn assert_functions(name: &str, cases: &[(&str, &str)]) {
    for (source, expected) in cases {
        let reading = read(name, source.as_bytes()).unwrap_or_else(|it| panic!("{it}: {source}"));
        assert_eq!(reading.gap, None, "{source}");
        assert_eq!(functions(&reading), *expected, "{source}");
    }
}
