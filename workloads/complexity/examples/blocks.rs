//! Prints the blocks of each file that is named on standard input, as a line of JSON.
//! The comparisons with radon and lizard read this.

use paceline_complexity::source::{Grammar, Reading, Scorer};
use serde_json::json;

fn main() -> std::io::Result<()> {
    let mut scorer = Scorer::default();
    for path in std::io::stdin().lines() {
        let path = path?;
        let grammar = Grammar::of(path.as_bytes(), &[])
            .ok_or_else(|| std::io::Error::other(format!("{path} is not source code")))?;
        let line = match scorer.read(grammar, &std::fs::read(&path)?, &|| false) {
            Ok(Reading {
                blocks,
                gap,
                origin,
            }) => {
                let (nested, blocks): (Vec<_>, _) = blocks.into_iter().partition(|it| it.is_nested);
                json!({
                    "path": path,
                    "blocks": blocks,
                    "nested": nested,
                    "gap": gap,
                    "origin": origin,
                    "error": null,
                })
            }
            Err(reason) => json!({"path": path, "error": reason}),
        };
        println!("{line}");
    }
    Ok(())
}
