//! The languages that are scored, and which files are written in them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Unreadable;

/// A language that a `complexity` job can score.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase", try_from = "String")]
pub enum Language {
    Python,
    Rust,
    Go,
    JavaScript,
    TypeScript,
    Java,
    C,
    Cpp,
}

impl TryFrom<String> for Language {
    type Error = String;
    fn try_from(name: String) -> Result<Self, String> {
        Ok(match name.trim().to_lowercase().as_str() {
            "python" | "py" => Self::Python,
            "rust" | "rs" => Self::Rust,
            "go" | "golang" => Self::Go,
            "javascript" | "js" => Self::JavaScript,
            "typescript" | "ts" => Self::TypeScript,
            "java" => Self::Java,
            "c" => Self::C,
            "cpp" | "c++" => Self::Cpp,
            _ => {
                let known = "python, rust, go, javascript, typescript, java, c and cpp";
                return Err(format!(
                    "{name:?} cannot be scored; the languages are {known}"
                ));
            }
        })
    }
}

/// How a file is parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Grammar {
    Python,
    Rust,
    Go,
    JavaScript,
    TypeScript,
    Tsx,
    Java,
    C,
    Cpp,
}

impl Grammar {
    /// The grammar for a path, if it names a source file in one of `languages` (any, if that is empty).
    pub fn of(path: &[u8], languages: &[Language]) -> Option<Self> {
        let extension = &path[memchr::memrchr(b'.', path)? + 1..];
        let (grammar, of): (_, &[_]) = match extension {
            b"py" => (Self::Python, &[Language::Python]),
            b"rs" => (Self::Rust, &[Language::Rust]),
            b"go" => (Self::Go, &[Language::Go]),
            b"js" | b"jsx" | b"mjs" | b"cjs" => (Self::JavaScript, &[Language::JavaScript]),
            b"ts" | b"mts" | b"cts" => (Self::TypeScript, &[Language::TypeScript]),
            b"tsx" => (Self::Tsx, &[Language::TypeScript]),
            b"java" => (Self::Java, &[Language::Java]),
            b"c" => (Self::C, &[Language::C]),
            b"h" => (Self::Cpp, &[Language::C, Language::Cpp]),
            b"cc" | b"cpp" | b"cxx" | b"c++" | b"hh" | b"hpp" | b"hxx" => {
                (Self::Cpp, &[Language::Cpp])
            }
            _ => return None,
        };
        (languages.is_empty() || of.iter().any(|language| languages.contains(language)))
            .then_some(grammar)
    }

    /// The largest file that is parsed. A syntax tree can take a hundred times its text; Python needs none.
    pub(crate) fn max_bytes(self) -> usize {
        if self == Self::Python {
            16 << 20
        } else {
            2 << 20
        }
    }

    pub(crate) fn too_large(self) -> Unreadable {
        Unreadable::TooLarge {
            mebibytes: (self.max_bytes() >> 20) as u32,
        }
    }
}
