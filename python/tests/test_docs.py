"""The examples of the README and the docs, run as written, with the wheel in a clean environment."""

import os
import re
import subprocess
import sys

import pytest
from conftest import PROGRAMS, ROOT, wait_until

PAGES = [ROOT / "README.md", ROOT / "python/README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROJECT = """git init -q project; cd project
for n in 1 2 3 4; do echo "def function_$n(argument): return argument or $n" >> module.py; git add .
git -c user.name=Test -c user.email=test@example.com commit -qm "Add function $n"; done"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("newcomer")
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PACELINE_")}
    variables |= {
        "PATH": f"{folder}/venv/bin:{PROGRAMS}:/usr/bin:/bin",
        "XDG_DATA_HOME": str(folder),
        "XDG_CACHE_HOME": str(folder / "cache"),
    }

    def run(*command):
        ran = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, timeout=300)
        assert ran.returncode == 0, f"{command[-1]}\n{ran.stdout}{ran.stderr}"

    run(sys.executable, "-m", "venv", "venv")
    run("pip", "install", "--quiet", f"{ROOT}/python[joblib]", "numpy")
    run("sh", "-ec", PROJECT)
    flags = ["--listen", "127.0.0.1:0", "--allow-commands", "--allow-path", folder, "--python", "python"]
    with subprocess.Popen(
        ["paceline", "up", *flags], cwd=folder, env=variables, stdout=subprocess.DEVNULL
    ) as up:
        wait_until((folder / "paceline/url").exists)
        run.folder = folder
        yield run
        up.terminate()


def blocks(page):
    """The language and the text of each block of code."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"sh", "python"} & dict(blocks(page)).keys()],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_a_pages_examples_run(run, page):
    for language, text in blocks(page):
        if named := re.match(r"# ([\w-]+\.\w+)\n", text):
            (run.folder / named[1]).write_text(text)
        elif language in ("sh", "python"):
            program = ["bash", "-eo", "pipefail"] if language == "sh" else ["python"]
            run(*program, "-c", text)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_link_between_pages_leads_somewhere():
    links = [
        (page, *link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    ]
    assert links
    for page, path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name}: {path}"
        if anchor:
            assert anchor in anchors(target), f"{page.name}: {anchor}"
