"""Libraries on a worker whose Python has nothing installed. They are wheels that the tests build."""

import pytest
from projects import BareFleet, Environment, build_wheel, run_script, write_tree

SCRIPT = """
    # /// script
    # dependencies = ["scorer @ {wheel}"]
    # ///
    from paceline import Client

    import model

    with Client() as client:
        first = client.map(model.predict, range(50), requirements="script")
        second = client.map(model.predict, range(50, 100), requirements="script")
    assert [score for score, _ in first + second] == [3 * item for item in range(100)]
    assert len({{loaded for _, loaded in first + second}}) == 1, "the model was loaded again"
"""
MODEL = """
    import functools, pathlib, uuid

    @functools.cache
    def load():
        import scorer
        weight = int(pathlib.Path(__file__).with_name("weight.txt").read_text())
        return scorer.Linear(weight), uuid.uuid4()

    def predict(item):
        linear, loaded = load()
        return linear(item), loaded
"""
SCORER = "def Linear(weight):\n    return lambda item: weight * item"


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    fleet = BareFleet(tmp_path_factory.mktemp("fleet"))
    yield fleet
    fleet.stop()


@pytest.fixture
def wheels(tmp_path):
    """Two versions of a library, and of one that it needs."""
    folder = tmp_path / "wheels"
    for version in ("1", "2"):
        build_wheel(folder, "base", version, {"base.py": f"VERSION = {version}"})
        source = f"import base\nVERSIONS = {version}, base.VERSION"
        build_wheel(folder, "Top-Library", version, {"top.py": source}, requires=["base"])
    return folder


def versions(_):
    import top

    return top.VERSIONS


def test_a_script_with_its_module_a_library_and_a_cached_model(bare, tmp_path):
    wheel = build_wheel(tmp_path / "wheels", "scorer", "1.0", {"scorer.py": SCORER})
    write_tree(tmp_path, {"model/__init__.py": MODEL, "model/weight.txt": "3"})
    run_script(tmp_path, SCRIPT.format(wheel=wheel.as_uri()), bare.env)
    assert list(bare.environment.site_packages.iterdir()) == []


def test_a_requirements_file_with_its_own_index_and_constraints(bare, wheels, tmp_path):
    files = {
        "needs.txt": "--no-index\n-f wheels\n-c limits.txt\ntop-library",
        "limits.txt": "base<2\nunused<1",
    }
    write_tree(tmp_path, files)
    assert bare.client.map(versions, [0], requirements=tmp_path / "needs.txt") == [(2, 1)]


def test_imported_gives_the_worker_the_callers_versions(bare, wheels, tmp_path):
    caller = Environment(tmp_path / "caller").with_paceline()
    caller.install("--find-links", wheels, "top-library==1", "base==1")
    script = f"""
        from paceline import Client
        import mine
        requirements = ["imported", "--no-index", "--find-links {wheels}"]
        assert Client().map(mine.versions, [0], requirements=requirements) == [(1, 1)]
    """
    write_tree(tmp_path, {"mine.py": "import top\ndef versions(_): return top.VERSIONS"})
    run_script(tmp_path, script, bare.env, caller.python)


class NeedsYaml:
    """Loading its pickle imports a library."""

    def __reduce__(self):
        return __import__, ("yaml",)

    def __call__(self, _):
        pass


@pytest.mark.parametrize(
    ("function", "item"),
    [(NeedsYaml(), 0), (repr, NeedsYaml()), (__import__, "yaml")],
    ids=["in the function", "in an item", "in a call"],
)
def test_a_missing_library_is_named_with_the_worker_and_the_fix(bare, function, item):
    with pytest.raises(
        ModuleNotFoundError, match=r'on the worker bare\..*requirements=\["pyyaml"\]'
    ) as raised:
        bare.client.map(function, [item], max_retries=0)
    assert raised.value.name == "yaml"


def test_a_missing_library_is_explained_through_the_executor_too(bare):
    with bare.client.executor(max_retries=0) as executor:
        assert "on the worker bare" in str(executor.submit(__import__, "yaml").exception())


def test_jobs_follow_what_is_installed_on_the_worker(wheels, tmp_path):
    def versions_if_any(_):
        import optional

        return optional.VERSIONS

    fleet = BareFleet(tmp_path)
    try:
        optional = "try:\n    from top import VERSIONS\nexcept ImportError:\n    VERSIONS = None"
        write_tree(fleet.environment.site_packages, {"optional.py": optional})
        assert fleet.client.map(versions_if_any, [0]) == [None]
        for version in (1, 2):
            fleet.environment.install("--find-links", wheels, f"top-library=={version}")
            assert fleet.client.map(versions_if_any, [0]) == [(version, 2)]
    finally:
        fleet.stop()
