//! The languages that are scored, and which files are written in them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::block::Unreadable;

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
    pub(crate) const EXTENSIONS: &[(&str, Self)] = &[
        ("py", Self::Python),
        ("rs", Self::Rust),
        ("go", Self::Go),
        ("js", Self::JavaScript),
        ("jsx", Self::JavaScript),
        ("mjs", Self::JavaScript),
        ("cjs", Self::JavaScript),
        ("ts", Self::TypeScript),
        ("mts", Self::TypeScript),
        ("cts", Self::TypeScript),
        ("tsx", Self::Tsx),
        ("java", Self::Java),
        ("c", Self::C),
        ("h", Self::Cpp),
        ("cc", Self::Cpp),
        ("cpp", Self::Cpp),
        ("cxx", Self::Cpp),
        ("c++", Self::Cpp),
        ("hh", Self::Cpp),
        ("hpp", Self::Cpp),
        ("hxx", Self::Cpp),
    ];

    /// The grammar for a path, if it names a source file in one of `languages` (any, if that is
    /// empty).
    pub fn of(path: &[u8], languages: &[Language]) -> Option<Self> {
        let extension = &path[memchr::memrchr(b'.', path)? + 1..];
        let is_it = |(known, _): &&(&str, Self)| known.as_bytes() == extension;
        let &(_, grammar) = Self::EXTENSIONS.iter().find(is_it)?;
        // A `.h` file is parsed as C++, but belongs to C as well.
        let is_c_header = extension == b"h" && languages.contains(&Language::C);
        let is_chosen =
            languages.is_empty() || languages.contains(&grammar.language()) || is_c_header;
        is_chosen.then_some(grammar)
    }

    fn language(self) -> Language {
        match self {
            Self::Python => Language::Python,
            Self::Rust => Language::Rust,
            Self::Go => Language::Go,
            Self::JavaScript => Language::JavaScript,
            Self::TypeScript | Self::Tsx => Language::TypeScript,
            Self::Java => Language::Java,
            Self::C => Language::C,
            Self::Cpp => Language::Cpp,
        }
    }

    /// The largest file that is parsed. JavaScript and TypeScript need a syntax tree, which can
    /// take a hundred times its text.
    pub(crate) fn max_bytes(self) -> usize {
        match self {
            Self::JavaScript | Self::TypeScript | Self::Tsx => 4 << 20,
            _ => 16 << 20,
        }
    }

    /// Why a file of more than [`Grammar::max_bytes`] has no score.
    pub(crate) fn too_large(self) -> Unreadable {
        Unreadable::TooLarge {
            mebibytes: (self.max_bytes() >> 20) as u32,
        }
    }
}
