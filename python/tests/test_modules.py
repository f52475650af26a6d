"""A script's own modules travel by themselves, to a worker whose Python has nothing installed."""

import os
import textwrap

import pytest
from projects import BareFleet, Environment, build_wheel, run_script, write_tree

START = """
import importlib, os, sys, warnings
from pathlib import Path

from paceline import Client

client = Client()
warnings.simplefilter("error", UserWarning)


def remote(function):
    [result] = client.map(lambda _: function(), [0], max_retries=0)
    return result


def warned(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return function(), " ".join(str(each.message) for each in caught)
"""
#: A package that counts its calls, so a count of 1 shows a new interpreter.
COUNTER = """
    import os

    calls = 0

    def count():
        global calls
        calls += 1
        return calls

    def files():
        return sorted(os.listdir(os.path.dirname(__file__)))
"""


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    fleet = BareFleet(tmp_path_factory.mktemp("fleet"))
    yield fleet
    fleet.stop()


@pytest.fixture
def run(bare, tmp_path):
    def run(files, source, **options):
        write_tree(tmp_path, files)
        return run_script(tmp_path, START + textwrap.dedent(source), bare.env, **options)

    return run


def test_a_package_arrives_whole_and_its_lazy_imports_with_it(run, tmp_path):
    files = {
        "shop/__init__.py": "",
        "shop/prices.py": """
            import importlib, os, pathlib, subprocess

            def total(kind):
                import taxes
                here = pathlib.Path(__file__).parent
                rule = importlib.import_module(f"rules.{kind}")
                tool = subprocess.check_output([here / "tool.sh"], text=True)
                linked = (here / "linked/fee.txt").read_text()
                return taxes.RATE, rule.NAME, (here / "data/base.txt").read_text(), tool, linked

            def entries():
                return sorted(set(os.listdir(os.path.dirname(__file__))) - {"__pycache__"})
        """,
        "shop/data/base.txt": "base",
        "shop/tool.sh": "#!/bin/sh\nprintf tool",
        "shop/.git/config": "",
        "shop/env/pyvenv.cfg": "",
        "taxes.py": "from rates import RATE",
        "rates.py": "RATE = 7",
        "rules/sale.py": "NAME = 'sale'",
        "elsewhere/fee.txt": "fee",
        "unrelated.py": "",
    }
    write_tree(tmp_path, files)
    (tmp_path / "shop/tool.sh").chmod(0o755)
    (tmp_path / "shop/linked").symlink_to("../elsewhere")
    (tmp_path / "shop/empty").mkdir()
    script = """
        import importlib.util
        from shop import prices
        assert client.map(prices.total, ["sale"]) == [(7, "sale", "base", "tool", "fee")]
        assert "taxes" not in sys.modules
        assert remote(prices.entries) == ["__init__.py", "data", "empty", "linked", "prices.py", "tool.sh"]
        assert remote(lambda: importlib.util.find_spec("unrelated") is None)
    """
    run({}, script)


def test_modules_travel_from_wherever_they_were_imported(run):
    files = {
        "one/firm/maps.py": "NAME = 'maps'",
        "two/firm/mail/__init__.py": "NAME = 'mail'",
        "statistics.py": "NAME = 'not the standard one'",
        "conf/settings-v2.py": "def name(): return 'settings'",
    }
    script = """
        import importlib.util, zipfile
        with zipfile.ZipFile("code.zip", "w") as archive:
            archive.writestr("lib/zipped/__init__.py", "from .inner import NAME")
            archive.writestr("lib/zipped/inner.py", "NAME = 'zipped'")
        sys.path += ["one", "two", "code.zip/lib"]
        spec = importlib.util.spec_from_file_location("settings", "conf/settings-v2.py")
        settings = sys.modules["settings"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(settings)

        def names():
            import firm.maps, firm.mail, statistics, zipped
            return firm.maps.NAME, firm.mail.NAME, statistics.NAME, zipped.NAME, settings.name()

        assert remote(names) == ("maps", "mail", "not the standard one", "zipped", "settings")
    """
    run(files, script)


def test_the_installed_part_of_a_namespace_is_the_workers_own(run, bare):
    write_tree(bare.environment.site_packages, {"vendor/base.py": "WHOSE = 'worker'"})
    files = {"site-packages/vendor/base.py": "WHOSE = 'caller'", "vendor/extra.py": "from .base import WHOSE"}
    script = """
        sys.path.append(os.path.abspath("site-packages"))
        import vendor.extra
        assert remote(lambda: vendor.extra.WHOSE) == "worker"
    """
    run(files, script)


def test_a_module_travels_if_pythonpath_leads_into_an_installed_package(bare, tmp_path):
    files = {"site-packages/suite/__init__.py": "", "site-packages/suite/helpers.py": "def one(): return 1"}
    write_tree(tmp_path, files)
    folders = [str(tmp_path / "site-packages/suite"), *filter(None, [bare.env.get("PYTHONPATH")])]
    script = START + "import helpers\nassert remote(helpers.one) == 1"
    run_script(tmp_path, script, {**bare.env, "PYTHONPATH": os.pathsep.join(folders)})


def project(name, settings=""):
    return f"""
        [build-system]
        build-backend = "setuptools.build_meta"
        requires = []
        [project]
        name = "{name}"
        version = "1.2"
        [tool.setuptools]
        {settings}
    """


def test_packages_installed_from_this_machine_travel_with_their_versions(run, tmp_path):
    # Setuptools installs a `src` layout with a .pth file, and any other with a finder.
    mapping = 'packages = ["firm.mapped"]\npackage-dir = {"firm.mapped" = "code"}'
    files = {
        "projects/a/pyproject.toml": project("by-path"),
        "projects/a/src/by_path/__init__.py": "",
        "projects/b/pyproject.toml": project("by-finder", 'packages = ["by_finder"]'),
        "projects/b/by_finder/__init__.py": "",
        "projects/c/pyproject.toml": project("mapped", mapping),
        "projects/c/code/__init__.py": "",
        "projects/d/pyproject.toml": project("copied", 'py-modules = ["copied"]'),
        "projects/d/copied.py": "",
    }
    write_tree(tmp_path, files)
    wheel = build_wheel(tmp_path, "wheeled", "1.2", {"wheeled/__init__.py": "", "wheeled/data.txt": "data"})
    caller = Environment(tmp_path / "caller").with_paceline()
    editable = [f"--editable={tmp_path}/projects/{name}" for name in "abc"]
    caller.install(*editable, tmp_path / "projects/d", wheel)
    assert list(caller.site_packages.glob("__editable__*by_finder*finder.py"))
    script = """
        def versions():
            from importlib import metadata, resources
            import by_path, by_finder, firm.mapped, copied, wheeled
            assert (resources.files(wheeled) / "data.txt").read_text() == "data"
            return set(map(metadata.version, ["by-path", "by-finder", "mapped", "copied", "wheeled"]))

        assert remote(versions) == {"1.2"}
        assert client.map(lambda _: versions(), [0], requirements="imported") == [{"1.2"}]
    """
    run({}, script, python=caller.python)


def test_each_edit_reaches_the_next_job(run):
    script = """
        import model
        for version in range(5):
            Path("model/code.py").write_text(f"VERSION = {version}")
            assert remote(model.version) == version
        for text in "abc":
            Path("model/code.py").write_text(f"# {text}\\nVERSION = 0")
            Path("model/weights.txt").write_text(text)
            assert remote(model.weights) == text
        Path("late.py").write_text("NAME = 'late'")
        importlib.invalidate_caches()
        assert remote(model.late) == "late"
    """
    model = """
        import pathlib

        def version():
            from .code import VERSION
            return VERSION

        def weights():
            return pathlib.Path(__file__).with_name("weights.txt").read_text()

        def late():
            import late
            return late.NAME
    """
    run({"model/__init__.py": model}, script)


def test_globals_last_while_no_module_changes(run):
    script = """
        import counter
        assert remote(counter.count) == 1
        import decimal, second
        assert remote(lambda: second.NAME and counter.count()) == 2
        del sys.modules["second"]
        Path("counter/__init__.py").touch()
        Path("counter/run.log").write_text("a line")
        Path("result.txt").touch()
        assert remote(counter.count) == 3
    """
    run({"counter/__init__.py": COUNTER, "second.py": "NAME = 'second'"}, script)


def test_new_data_is_sent_until_it_proves_to_be_output(run):
    script = """
        import counter
        remote(counter.count)
        for name in ("1.csv", "2.csv"):
            Path("counter", name).touch()
            assert name in remote(counter.files)
        Path("counter/3.csv").touch()
        count, warning = warned(lambda: remote(counter.count))
        assert "counter/3.csv" in warning and "files=" in warning, warning
        Path("counter/4.csv").touch()
        assert remote(counter.count) == count + 1
    """
    run({"counter/__init__.py": COUNTER}, script)


def test_what_is_left_out_is_named_once(run):
    script = """
        import counter
        with open("counter/huge.bin", "wb") as file:
            file.truncate(200 << 20)
        os.symlink("nowhere", "counter/broken")
        os.symlink(".", "counter/loop")
        os.mkfifo("counter/pipe")
        Path(os.fsdecode(b"counter/odd\\xff")).touch()
        names, warning = warned(lambda: remote(counter.files))
        assert set(names) <= {"__init__.py", "__pycache__"}, names
        for name in ("huge.bin (modules may take", "broken (", "loop (", "pipe (", "odd"):
            assert f"counter/{name}" in warning, warning
        remote(counter.files)
    """
    run({"counter/__init__.py": COUNTER}, script)


def test_two_runs_of_a_script_and_all_its_threads_send_the_same_zip(run):
    script = """
        from concurrent.futures import ThreadPoolExecutor
        from paceline import _modules
        import counter
        with ThreadPoolExecutor(16) as pool:
            [upload_id] = set(pool.map(lambda _: _modules.upload(client._transport, ["counter"]), range(500)))
        print(upload_id)
    """
    files = {"counter/__init__.py": COUNTER, "counter/data.txt": "data"}
    assert run(files, script).stdout == run(files, script).stdout


def test_each_job_of_a_quick_series_gets_the_latest_files_of_a_large_package(run):
    files = {f"big/part{number}.py": "" for number in range(600)}
    source = """
        def read():
            import big
            return Path(big.__file__).with_name("setting.py").read_text()

        jobs = []
        for number in range(8):
            Path("big/setting.py").write_text(f"VALUE = {number}")
            jobs += [client.submit_map(lambda _: read(), [0]) for _ in range(3)]
        assert [job.result() for job in jobs] == [[f"VALUE = {number // 3}"] for number in range(24)]
    """
    run({**files, "big/__init__.py": ""}, source)


CONFIG = """
    import os

    SCALE = 1
    NAMES = {}
    HANDLERS = {}
    PLACES = []
    PLACES.append(os.path.dirname(__file__))
    WIDTH = int(os.environ.get("WIDTH", 5))
    calls = 0

    def load(scale):
        global SCALE
        SCALE = scale
        NAMES["loaded"] = [scale]

    def handler(function):
        HANDLERS[function.__name__] = function
        return function

    def count():
        global calls
        calls += 1
        return calls
"""


def test_what_the_script_sets_in_its_modules_reaches_the_worker(run):
    source = """
        import config, user

        def state():
            return config.SCALE, config.WIDTH, user.NAMES, {name: f() for name, f in config.HANDLERS.items()}

        assert remote(state) == (1, 5, {}, {})
        config.load(10)
        config.WIDTH = 7

        @config.handler
        def own():
            return "mine"

        assert remote(state) == (10, 7, {"loaded": [10]}, {"own": "mine"})
        config.load(1)
        config.NAMES.clear()
        assert remote(state) == (1, 7, {}, {"own": "mine"})

        assert remote(lambda: config.PLACES == [os.path.dirname(config.__file__)])
        assert [remote(config.count) for _ in range(2)] == [1, 2]
    """
    run({"config.py": CONFIG, "user.py": "from config import NAMES"}, source)


def test_a_flag_does_not_travel_without_the_object_that_it_stands_for(run):
    lazy = """
        import threading

        is_loaded = False
        model = None

        def get():
            global is_loaded, model
            if not is_loaded:
                is_loaded, model = True, threading.Lock()
            return model.locked()
    """
    source = """
        import lazy
        lazy.get()
        result, warning = warned(lambda: remote(lazy.get))
        assert result is False and "lazy.is_loaded" in warning
    """
    run({"lazy.py": lazy}, source)


def test_a_value_from_before_an_edit_does_not_undo_it(run):
    source = """
        import time
        import config
        time.sleep(0.05)
        Path("config.py").write_text("SCALE = 2")
        assert remote(lambda: config.SCALE) == 2
    """
    run({"config.py": "SCALE = 1"}, source)


def test_a_value_from_before_an_edit_does_not_undo_it_where_no_bytecode_is_written(run):
    source = """
        import sys
        sys.dont_write_bytecode = True
        import config, untouched
        Path("config.py").write_text("SCALE = 2")
        vars(untouched).update(SCALE=5)
        result, warning = warned(lambda: remote(lambda: (config.SCALE, untouched.SCALE)))
        assert result == (2, 5), result
        assert "config.SCALE" in warning and "untouched" not in warning
    """
    run({"config.py": "SCALE = 1", "untouched.py": "SCALE = 1"}, source)


def test_a_file_that_is_written_beside_a_module_gets_a_warning(run):
    source = """
        import contextlib, io
        import shop
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            remote(lambda: Path(shop.__file__).with_name("out.txt").write_text("x"))
        assert "shop/out.txt in a temporary folder" in printed.getvalue()
    """
    run({"shop/__init__.py": ""}, source)
