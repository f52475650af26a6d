"""What `requirements=` becomes. `test_bare_worker` has the jobs that use it."""

import hashlib
import json
import re
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from projects import build_wheel, distribution_files, run_script, write_tree

from paceline._requirements import resolve

pytestmark = pytest.mark.usefixtures("own_folder")
quick = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
HASH = "--hash=sha256:" + "ab" * 32


def from_file(content, name="requirements.txt"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return resolve(name, [])


@pytest.mark.parametrize(
    ("requirements", "expected"),
    [
        ([], []),
        ("numpy", ["numpy"]),
        ("numpy >= 2", ["numpy>=2"]),
        ("ruamel.yaml", ["ruamel.yaml"]),
        ("\nnumpy\nscipy  # for its solvers\n", ["numpy", "scipy"]),
        ({"b", "a"}, ["a", "b"]),
        (("a[x]==1; os_name == 'posix'", "b", "b"), ['a[x]==1; os_name == "posix"', "b"]),
        (["a @ git+https://example.com/a.git@v1#egg=a"], ["a @ git+https://example.com/a.git@v1#egg=a"]),
        (["https://example.com/a-1-py3-none-any.whl"], ["a @ https://example.com/a-1-py3-none-any.whl"]),
        (
            ["-i https://${KEY}@example.com/simple", "a"],
            ["--index-url https://${KEY}@example.com/simple", "a"],
        ),
        (["paceline @ file:///src/python", "Paceline[joblib]>=0.1", "paceline-x"], ["joblib", "paceline-x"]),
        (["-f", "/wheels", "a"], ["--find-links file:///wheels", "a"]),
        (["/shared/a-1-py3-none-any.whl"], ["a @ file:///shared/a-1-py3-none-any.whl"]),
    ],
)
def test_a_list_or_a_lone_requirement(requirements, expected):
    assert resolve(requirements, []) == expected


@pytest.mark.parametrize(
    ("requirements", "error", "says"),
    [
        (["numpy=2"], ValueError, "two equals signs"),
        ("numpy scipy", ValueError, "each library by itself"),
        ("numpy, scipy", ValueError, "each library by itself"),
        (["-e ."], ValueError, "'-e .'.*travels by itself"),
        (["."], ValueError, "travels by itself"),
        (["../library[fast]"], ValueError, "travels by itself"),
        (["mine @ file:///home/me/mine"], ValueError, "travels by itself"),
        (["-e git+https://example.com/a.git"], ValueError, "leave out the -e"),
        (["--target /usr"], ValueError, "--target is not an option"),
        (["--index-url"], ValueError, "needs a value"),
        (["a --no-index"], ValueError, "only --hash"),
        (["a-1-py3-none-any.whl"], ValueError, "there is no file"),
        (["-r https://example.com/r.txt"], ValueError, "download it first"),
        ("requirements.txt", FileNotFoundError, "requirements.txt, which does not exist"),
        (Path("needs"), FileNotFoundError, "needs, which does not exist"),
        ("pyproject.toml", ValueError, "cannot read"),
        ({"numpy": "2"}, TypeError, "takes a list"),
        (True, TypeError, "takes a list"),
        ([json], TypeError, "is a string"),
        (iter(["numpy"]), TypeError, "iterator"),
    ],
)
def test_bad_requirements_are_refused_with_the_reason(requirements, error, says):
    with pytest.raises(error, match=says):
        resolve(requirements, [])


def test_a_file_with_includes_constraints_options_and_hashes():
    write_tree(".", {"needs/base.txt": "-c pins.txt\nb\n", "needs/pins.txt": "c<2  # why\n"})
    text = f"""# made by a tool \\
-i https://example.com/old
--index-url=https://example.com/simple --pre
-r needs/base.txt
a==1 \\
    {HASH}
    # via nothing
"""
    expected = ["--index-url https://example.com/simple", "--pre", "--constraint c<2", "b", f"a==1 {HASH}"]
    assert from_file(text) == expected


@pytest.mark.parametrize(
    ("included", "says"),
    [
        ("a\n\nb=1\n", r"'b=1' \(.*more.txt, line 3\)"),
        ("-r requirements.txt", "includes itself"),
        ("-r gone.txt", r"more.txt, line 1\).*gone.txt"),
    ],
)
def test_an_error_names_its_file_and_line(included, says):
    Path("more.txt").write_text(included)
    with pytest.raises(ValueError, match=says):
        from_file("-r more.txt")


def test_an_edit_of_the_same_size_is_seen_at_once():
    Path("more.txt").write_text("a==1")
    assert from_file("-r more.txt") == ["a==1"]
    Path("more.txt").write_text("a==2")
    assert resolve("requirements.txt", []) == ["a==2"]


def test_a_wheel_that_is_built_again_is_another_requirement():
    for text in ("first", "second"):
        wheel = build_wheel("my wheels", "a", "1", {"a.py": text})
        digest = hashlib.sha256(wheel.read_bytes()).hexdigest()
        assert resolve([wheel], []) == [f"a @ {wheel.absolute().as_uri()}#sha256={digest}"]


requirements = st.builds(
    "".join,
    st.tuples(
        st.from_regex(r"[a-z]([a-z0-9_-]{0,5}[0-9])?", fullmatch=True),
        st.sampled_from(["", "[x]"]),
        st.sampled_from(["", "==1.0+cpu", "~=2.1"]),
        st.sampled_from(["", '; os_name == "posix"']),
        st.sampled_from(["", f" {HASH}"]),
    ),
)
comments = st.text(st.characters(codec="utf-8", exclude_characters="\r\n\0"), max_size=10)


@quick
@given(
    rows=st.lists(st.tuples(requirements, comments, st.booleans()), unique_by=lambda row: row[0], max_size=5),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_how_a_file_is_laid_out_and_saved_does_not_matter(rows, line_end, encoding, tmp_path_factory):
    text = ""
    for requirement, comment, is_continued in rows:
        written = requirement.replace(" ", " \\\n  ", 1) if is_continued else requirement
        text += f"#{comment}\n\n\t{written}  #{comment}\n"
    path = tmp_path_factory.mktemp("saved") / "requirements.txt"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert resolve(path, []) == [row[0] for row in rows]


pieces = st.sampled_from(
    [*"a1.=<;@#[]/\\'\" \t\n\0é", "-r", "-f", "-e", "--hash", "--pre", "file:", "h://", ".whl"]
)


@quick
@given(st.lists(pieces, max_size=8).map("".join))
def test_any_text_is_refused_or_gives_lines_that_mean_themselves(text):
    try:
        lines = resolve([text], [])
    except (ValueError, FileNotFoundError) as error:
        assert "requirements=" in str(error)  # noqa: PT017
        return
    assert resolve(lines, []) == lines


def block(*lines):
    return "\n".join(["# /// script", *(f"# {line}".rstrip() for line in lines), "# ///", "print()\n"])


def test_the_running_script_gives_its_own_block(tmp_path):
    source = block('requires-python = ">=3.10"', "dependencies = [", '  "a >= 1",', "", '"paceline"]')
    source = source.replace("# ///\n", '# [tool.uv.sources]\n# paceline = {path = "python"}\n# ///\n')
    source += "from paceline._requirements import resolve; assert resolve('script', []) == ['a>=1']"
    run_script(tmp_path, source)


def test_a_prompt_has_no_script(monkeypatch):
    monkeypatch.delattr(sys.modules["__main__"], "__file__")
    with pytest.raises(ValueError, match="a notebook or a prompt has none"):
        resolve("script", [])


@pytest.mark.parametrize(
    ("source", "says"),
    [
        ("print()", "has no script block"),
        ("# /// script\n# dependencies = []\nprint()", "has no script block"),
        (block() + block(), "2 script blocks"),
        (block("dependencies = [a]"), "not valid TOML"),
        (block('dependencies = "a"'), "list of strings"),
        (block('dependences = ["a"]'), "'dependences'"),
        (block('dependencies = ["a=1"]'), "'a=1'"),
        (block('requires-python = "<3.10"'), "requires Python <3.10"),
        (block("requires-python = 3.11"), "requires-python is 3.11"),
        (block("[tool.uv.sources]", 'a = {path = "a"}'), "tool.uv.sources"),
    ],
)
def test_a_bad_script_block_is_refused_with_the_reason(source, says):
    with pytest.raises(ValueError, match=re.escape(says)):
        from_file(source, "job.py")


@quick
@given(
    names=st.lists(requirements, unique=True, max_size=4),
    before=st.sampled_from(["", "#!/bin/sh\n", "\ufeff", '"""Text."""\n', "# /// other\n# x\n# ///\n\n"]),
    after=st.sampled_from(["", "# A comment.\n", "\n# ///\n"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
)
def test_a_script_block_is_found_wherever_it_is(names, before, after, line_end, tmp_path_factory):
    source = f"{before}# /// script\n# dependencies = {json.dumps(names)}\n# ///\n{after}"
    path = tmp_path_factory.mktemp("saved") / "job.py"
    path.write_bytes(source.replace("\n", line_end).encode())
    assert resolve(path, []) == names


@pytest.fixture
def install(own_folder, monkeypatch):
    """Puts a package in a `site-packages` of the test's own. Nothing imports it."""
    folder = own_folder / "site-packages"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.syspath_prepend(own_folder)

    def install(name, version, file, requires=(), **records):
        if "origin" in records:
            records["direct_url.json"] = json.dumps(records.pop("origin"))
        write_tree(folder, distribution_files(name, version, {file: ""}, requires, records))

    return install


def test_imported_follows_own_modules_and_pins_the_dependencies_too(install):
    needs = ["Base[fast]>=1", "unused; extra == 'docs'", "not-installed", "native; sys_platform != 'nowhere'"]
    install("Learning-Kit", "1.5", "learn/__init__.py", needs)
    install("base", "2.0", "base.py", ["speedup; extra == 'fast'", "learning-kit"])
    for name in ("speedup", "unused", "native"):
        install(name, "3", f"{name}.py")
    own = {
        "mine/__init__.py": "import json, paceline, cloudpickle",
        "mine/model.py": "def load():\n    from . import parts\n    import optional_and_absent",
        "mine/parts.py": "import learn.trees\nif TYPE_CHECKING:\n    import unused",
        "mine/tests.py": "import unused",
    }
    write_tree(".", own)

    pins = ["base==2.0", "learning-kit==1.5", 'native==3 ; sys_platform != "nowhere"', "speedup==3"]
    assert resolve("imported", ["mine.model"]) == pins
    Path("mine/parts.py").write_text("import speedup")
    assert resolve("imported", ["mine.model"]) == ["speedup==3"]


def test_imported_tells_the_libraries_of_a_namespace_apart(install):
    install("firm-storage", "1", "firm/storage/__init__.py")
    install("firm-maps", "2", "firm/maps/__init__.py")
    assert resolve("imported", ["firm.maps.tiles", "firm.absent"]) == ["firm-maps==2"]


def test_imported_keeps_to_where_a_library_came_from(install):
    commit = {"vcs": "git", "commit_id": "abc"}
    install("forked", "1", "forked.py", origin={"url": "https://example.com/f.git", "vcs_info": commit})
    install(
        "of-conda", "2", "of_conda.py", origin={"url": "file:///builder", "dir_info": {}}, INSTALLER="conda"
    )
    install("home-made", "3", "home_made.py", origin={"url": "file:///home/me", "dir_info": {}})
    pins = resolve("imported", ["forked", "of_conda", "home_made"])
    assert pins == ["forked @ git+https://example.com/f.git@abc", "of-conda==2"]


def test_imported_says_what_it_cannot_pin_and_yields_to_a_choice(install):
    install("tensors", "2.1+cpu", "tensors.py")
    with pytest.warns(UserWarning, match=r"tensors is 2\.1\+cpu"):
        assert resolve("imported", ["tensors"]) == ["tensors==2.1"]
    assert resolve(["imported", "Tensors==2.1+cpu"], ["tensors"]) == ["Tensors==2.1+cpu"]

    Path("site-packages/stray.py").touch()
    with pytest.warns(UserWarning, match="leaves out stray"):
        assert resolve("imported", ["stray"]) == []
