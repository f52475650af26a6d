//! Prints the blocks of each file that is named on standard input, as a line of JSON.
//! The comparisons with radon and lizard read this.

use paceline_complexity::source::{Grammar, Scorer};

fn main() -> std::io::Result<()> {
    let mut scorer = Scorer::default();
    for path in std::io::stdin().lines() {
        let path = path?;
        let grammar = Grammar::of(path.as_bytes(), &[])
            .ok_or_else(|| std::io::Error::other(format!("{path} is not source code")))?;
        let blocks = scorer.blocks(grammar, &std::fs::read(&path)?, &|| false);
        let line = serde_json::json!({
            "path": path,
            "blocks": blocks.as_ref().ok(),
            "error": blocks.as_ref().err(),
        });
        println!("{line}");
    }
    Ok(())
}
