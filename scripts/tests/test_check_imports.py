"""Runs scripts/check-imports on small crates and packages."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parent.parent / "check-imports"
MANIFEST = '[package]\nname = "sample"\nedition = "2024"\n[workspace]\n'
# A crate in which `b` imports `a`. Each test decides whether `a` imports `b`.
CRATE = {
    "src/lib.rs": "mod a; mod b; pub use a::A; pub use b::{B, B as Renamed};",
    "src/a.rs": "pub struct A;",
    "src/b.rs": "use crate::a::A; pub struct B(A); pub fn make() {}",
}


def check(root: Path, files: dict[str, str], *folders: str, comment: str = "//! A sample.\n") -> list[str]:
    """Writes the files, and returns the lines that the script prints about them."""
    (root / "Cargo.toml").write_text(MANIFEST)
    for name, code in (CRATE | files).items():
        file = root / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(comment + code if name.endswith(".rs") else code)
    command = [sys.executable, str(SCRIPT), "--root", ".", *folders]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert run.stderr == ""
    assert run.returncode == (1 if run.stdout else 0)
    return run.stdout.splitlines()


@pytest.mark.parametrize(
    "code",
    [
        "use crate::b::B;",
        "use super::{b::{B as Other}};",
        "use crate::B;",
        "use crate::Renamed;",
        "use crate::b::{self}; fn f(_: b::B) {}",
        "use crate::*; fn f(_: Vec<B>) {}",
        "fn f() { use crate::b::B; }",
        "fn f() { crate::b::B::new(); }",
        'fn f() { println!("{}", super::B::NAME); }',
        "mod tests { use super::super::B; }",
    ],
)
def test_a_cycle_is_shown_with_its_names_however_the_import_is_written(tmp_path: Path, code: str) -> None:
    assert check(tmp_path, {"src/a.rs": f"pub struct A; {code}"}) == [
        "import cycle between 2 files:",
        "  src/a.rs -> src/b.rs: B",
        "  src/b.rs -> src/a.rs: A",
    ]


@pytest.mark.parametrize(
    "code",
    [
        "/// See [`crate::b::B`].\nfn f() {}",
        'const TEXT: &str = "crate::b::B";',
        "pub use crate::b::B;",
        "use other_crate::b::B;",
        "use crate::b::*; fn f(a: A) { assert!(a.make()); }",
        "mod tests { use super::*; fn f(_: A) {} }",
    ],
)
def test_what_only_looks_like_an_import_is_none(tmp_path: Path, code: str) -> None:
    assert check(tmp_path, {"src/a.rs": f"pub struct A; {code}"}) == []


@pytest.mark.parametrize("use_of_child", ["fn f() { child::run() }", "pub use child::run; fn f() { run() }"])
def test_a_parent_and_its_child_can_form_a_cycle_in_a_test_target(tmp_path: Path, use_of_child: str) -> None:
    files = {
        "tests/suite/main.rs": "mod parent;",
        "tests/suite/parent/mod.rs": f"mod child; struct Shared; {use_of_child}",
        "tests/suite/parent/child.rs": "use super::Shared; pub fn run() {}",
    }
    assert check(tmp_path, files)[1:] == [
        "  tests/suite/parent/child.rs -> tests/suite/parent/mod.rs: Shared",
        "  tests/suite/parent/mod.rs -> tests/suite/parent/child.rs: run",
    ]
    assert check(tmp_path, files, "src") == []


def test_a_long_cycle_is_followed_through_an_item_that_a_macro_defines(tmp_path: Path) -> None:
    files = {
        "src/lib.rs": "mod a; mod b; mod c;",
        "src/a.rs": "use crate::c::Id; pub struct A;",
        "src/c.rs": "use crate::b::B; define_id!(Id);",
    }
    assert check(tmp_path, files)[0] == "import cycle between 3 files:"


def test_each_rust_file_must_say_what_it_is_for(tmp_path: Path) -> None:
    files = {"src/lib.rs": "//! A crate.\nmod a; mod b;", "src/a.rs": "//! The letter A.\npub struct A;"}
    faults = check(tmp_path, files, comment="// A plain comment.\n")
    assert faults == ["src/b.rs: no `//!` line says what the file is for"]


@pytest.mark.parametrize(
    "code",
    [
        "from .b import B",
        "from . import b",
        "import sample.b",
        "def f():\n    from sample.b import B",
        "if TYPE_CHECKING:\n    from .b import B",
    ],
)
def test_a_cycle_in_the_python_package_is_found(tmp_path: Path, code: str) -> None:
    files = {
        "python/src/sample/__init__.py": "from .b import B",
        "python/src/sample/a.py": "import b",
        "python/src/sample/b.py": "from .a import A",
    }
    assert check(tmp_path, files) == []
    files["python/src/sample/a.py"] = code
    assert check(tmp_path, files)[-1] == "  python/src/sample/b.py -> python/src/sample/a.py: A"
