//! The text that ends a command's `--help`.

pub fn example(arguments: &str) -> String {
    format!("Example:\n  paceline {arguments}")
}
