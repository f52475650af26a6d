"""When a warm interpreter must be replaced. Each test is a process, since a watch hooks into its imports."""

import textwrap

import pytest
from projects import run_script, write_tree

START = """
import importlib.util, os, py_compile, shutil, sys, time, zipfile
from pathlib import Path

from paceline._freshness import Watch

sys.path += [os.path.abspath("site-packages"), os.path.abspath("later")]
watch = Watch("files")


def changes_soon():
    deadline = time.monotonic() + 30
    while not watch.has_changed() and time.monotonic() < deadline:
        time.sleep(0.01)
    return watch.has_changed()


def rewrite(path, text):
    "Keeps the file's size and its time, as two saves within one tick of the clock do."
    before = os.stat(path)
    assert before.st_size == len(text)
    Path(path).write_text(text)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
"""
FILES = {
    "own.py": "VALUE = 1",
    "tools/__init__.py": "try:\n    from . import fast\nexcept ImportError:\n    fast = None",
    "optional.py": "try:\n    import speedup\nexcept ImportError:\n    speedup = None",
    "files/data.txt": "one",
    "site-packages/library/__init__.py": "from . import core",
    "site-packages/library/core.py": "VALUE = 1",
    "site-packages/library-1.dist-info/METADATA": "",
}


@pytest.fixture
def run(tmp_path):
    write_tree(tmp_path, FILES)
    return lambda source: run_script(tmp_path, START + textwrap.dedent(source))


@pytest.mark.parametrize(
    "change",
    [
        "rewrite('own.py', 'VALUE = 2')",
        "os.remove('own.py')",
        "Path('files/data.txt').write_text('three')",
        "Path('site-packages/library/core.py').write_text('VALUE = 2000')",
        "shutil.rmtree('site-packages/library')",
        "os.mkdir('site-packages/plugin-1.dist-info')",
        "Path('site-packages/speedup.py').touch()",
        "os.makedirs('later/speedup')",
        "Path('tools/fast.py').touch()",
        "Path('library.py').touch()",
    ],
)
def test_a_change_is_seen_even_before_the_first_look(run, change):
    run(f"""
        import own, optional, tools, library
        {change}
        watch.note_imports()
        assert changes_soon()
    """)


def test_an_edit_is_seen_at_once_among_thousands_of_checks(run):
    run("""
        import own, library
        assert not any(watch.has_changed() for _ in range(5000))
        rewrite("own.py", "VALUE = 2")
        assert watch.has_changed()
    """)


def test_modules_from_a_path_and_from_a_zip_are_watched(run):
    run("""
        spec = importlib.util.spec_from_file_location("settings", "own.py")
        spec.loader.exec_module(importlib.util.module_from_spec(spec))
        rewrite("own.py", "VALUE = 2")
        assert watch.has_changed()
    """)
    run("""
        with zipfile.ZipFile("code.zip", "w") as archive:
            archive.writestr("inner/zipped.py", "")
        sys.path.append("code.zip/inner")
        import zipped
        assert not watch.has_changed()
        with zipfile.ZipFile("code.zip", "w") as archive:
            archive.writestr("inner/zipped.py", "VALUE = 2")
        assert watch.has_changed()
    """)


@pytest.mark.parametrize(
    "change",
    [
        "Path('own.py').write_text('VALUE = 1')",
        "Path('result.csv').touch(); Path('speedup.txt').touch(); os.mkdir('library')",
        "Path('never_imported.py').touch()",
        "Path('generated.py').touch(); importlib.invalidate_caches(); import generated",
        "os.link('site-packages/library/core.py', 'second link'); import library",
    ],
)
def test_what_changes_no_import_keeps_the_interpreter(run, change):
    run(f"""
        os.link("site-packages/library/core.py", "first link")
        import own, optional, tools, library
        {change}
        watch.note_imports()
        assert not watch.has_changed()
    """)


def test_a_stale_pyc_is_not_used(run):
    run("""
        py_compile.compile("own.py", invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
        rewrite("own.py", "VALUE = 2")
        import own
        assert own.VALUE == 2
    """)


def test_a_stale_pyc_of_an_installed_module_is_not_used(run):
    run("""
        path = "site-packages/library/core.py"
        os.utime(path, (1000.1, 1000.1))
        cache = py_compile.compile(path, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
        os.utime(cache, (1000.2, 1000.2))
        Path(path).write_text("VALUE = 2")
        os.utime(path, (1000.3, 1000.3))
        import library
        assert library.core.VALUE == 2
    """)
