"""What a client on Windows must be able to do. `test_windows.py` and `under_wine.py` each run these cases.

Each brings a fixture `run`, which takes a script and its files, and runs it against a fleet on Linux.
"""

import subprocess
import textwrap
from collections.abc import Callable
from pathlib import Path

from conftest import free_address
from projects import write_tree

Run = Callable[..., None]

PRELUDE = """
import asyncio, os, sys, warnings
from pathlib import Path
import paceline
from paceline import AsyncClient, Client

client = Client()
warnings.simplefilter("error", UserWarning)


def on_loop(coroutine):
    return asyncio.new_event_loop().run_until_complete(coroutine)


def warned(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return function(), " ".join(str(each.message) for each in caught)


def refusal(function):
    try:
        function()
    except (ValueError, paceline.PacelineError) as error:
        return str(error)
    raise AssertionError("it was not refused")


def tree(folder):
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
"""


def runner(python: list[str], folder: Path, env: dict[str, str]) -> Run:
    def run(source: str, files: dict[str, str] | None = None) -> None:
        write_tree(folder, {**(files or {}), "script.py": PRELUDE + textwrap.dedent(source)})
        ended = subprocess.run(
            [*python, "script.py"], cwd=folder, env=env, input=b"", capture_output=True, timeout=120
        )
        assert ended.returncode == 0, (ended.stdout + ended.stderr).decode(errors="replace")

    return run


class WithoutUnix:
    """These hold whatever `sys.platform` says."""

    def test_maps_tasks_and_the_executor_give_their_results(self, run: Run) -> None:
        run("""
            import itertools

            @paceline.task
            def count(text):
                print(text)
                return len(text)

            assert client.map(lambda n: n * n, range(5000)) == [n * n for n in range(5000)]
            assert list(itertools.islice(client.imap(str, itertools.count()), 3)) == ["0", "1", "2"]
            assert client.submit(count("\\u4e16\\u754c")).result() == 2
            large = os.urandom(3 << 20)
            assert client.map(lambda data: data[::-1], [client.put(large)]) == [large[::-1]]
            with client.executor() as executor:
                assert list(executor.map(abs, [-1, -2])) == [1, 2]
            assert "'two'" in refusal(lambda: client.map(int, ["two"], max_retries=0))
        """)

    def test_the_async_client_works_on_a_loop_that_watches_no_sockets(self, run: Run) -> None:
        run("""
            async def main():
                async with AsyncClient() as client:
                    results = await asyncio.gather(*(client.map(abs, [-n]) for n in range(40)))
                    assert results == [[n] for n in range(40)]
                    large = os.urandom(8 << 20)
                    assert await client.map(lambda data: data[::-1], [large]) == [large[::-1]]

                    job = await client.create_job("pi", points=1000, labels=["nobody"])
                    waiting = asyncio.ensure_future(job.wait())
                    await job.status()
                    waiting.cancel()
                    await job.cancel()
                    assert (await job.wait())["status"] == "canceled"

            on_loop(main())
        """)

    def test_a_refused_connection_is_named_as_such(self, run: Run) -> None:
        run(f"""
            address = {free_address()!r}
            assert "refused" in refusal(Client(address, patience=0).stats)
            assert "refused" in refusal(lambda: on_loop(AsyncClient(address, patience=0).stats()))
        """)

    def test_files_go_and_come_back_byte_for_byte(self, run: Run) -> None:
        run("""
            small = b"a\\r\\nb\\n\\x1a\\xff"
            large = small * 300_000
            Path("in/deep").mkdir(parents=True)
            Path("in/deep/\\u00e9.bin").write_bytes(small)
            Path("large.bin").write_bytes(large)
            Path("shared/sub").mkdir(parents=True)
            Path("shared/sub/tail").write_bytes(b"!\\n")

            job = client.create_job(
                "command",
                command="cat {} shared/sub/tail > {}.out; printf 'x\\\\n'",
                items=[Path("in/deep/\\u00e9.bin"), os.path.join(".", "large.bin")],
                files=["shared"],
                transfer=True,
            )
            job.save_files("back")
            job.result()
            sent = {"in/deep/\\u00e9.bin": small, "large.bin": large}
            assert tree("back") == {f"{name}.out": content + b"!\\n" for name, content in sent.items()}
            job.save("printed")
            assert Path("printed").read_bytes() == b"x\\nx\\n"
        """)

    def test_own_modules_travel(self, run: Run) -> None:
        files = {
            "shop/__init__.py": "",
            "shop/data/price.txt": "7",
            "shop/parts/till.py": """
                from pathlib import Path
                SCALE = 1
                def total():
                    return SCALE * int((Path(__file__).parents[1] / "data/price.txt").read_text())
            """,
        }
        source = """
            import ssl, zipfile
            with zipfile.ZipFile("more.zip", "w") as archive:
                archive.writestr("lib/zipped/__init__.py", "VALUE = 1")
            sys.path.append(os.path.join("more.zip", "lib"))
            import zipped
            from shop.parts import till

            till.SCALE = 3
            assert client.map(lambda _: till.total() + zipped.VALUE, [0], max_retries=0) == [22]
            [sent] = client.map(lambda _: os.listdir(Path(zipped.__file__).parents[1]), [0])
            assert sorted(sent) == [".unpacked", "cloudpickle", "shop", "zipped"], sent
        """
        run(source, files)

    def test_a_module_that_is_compiled_for_windows_is_left_out_with_a_warning(self, run: Run) -> None:
        source = """
            import shop
            sent, warning = warned(lambda: client.map(lambda _: os.listdir(shop.__path__[0]), [0]))
            assert "fast.pyd" not in sent[0] and "shop/fast.pyd (it is compiled for Windows)" in warning
        """
        run(source, {"shop/__init__.py": "", "shop/fast.pyd": "MZ"})

    def test_paths_and_their_functions_are_those_of_the_system_that_they_arrive_on(self, run: Run) -> None:
        source = """
            from os import listdir, path
            from os.path import exists, join
            FOLDER = Path("data")

            def look(file):
                assert exists(file) and listdir(FOLDER) == ["a.txt"]
                return file.read_text(), join("a", "b"), path.sep, FOLDER / "b.txt"

            found = client.map(look, [Path("data", "a.txt")], files=["data"], max_retries=0)
            assert found == [("text", "a/b", "/", Path("data", "b.txt"))], found
            job = client.create_job("command", command="echo {}", items=[Path("data", "a.txt")])
            job.result()
            assert job.output() == b"data/a.txt\\n"
        """
        run(source, {"data/a.txt": "text"})

    def test_the_scheduler_is_found_in_a_data_folder(self, run: Run) -> None:
        run("""
            os.environ["HOME"] = os.environ["USERPROFILE"] = os.getcwd()
            os.environ.pop("XDG_DATA_HOME", None)
            folder = Path(".local/share/paceline")
            folder.mkdir(parents=True)
            (folder / "url").write_text(os.environ.pop("PACELINE_URL"))
            # Notepad may save it so.
            token = os.environ.pop("PACELINE_TOKEN")
            (folder / "admin.token").write_bytes(f"{token}\\r\\n".encode("utf-8-sig"))
            assert Client().workers()
        """)


class OnWindows(WithoutUnix):
    """These need `sys.platform` to say Windows."""

    def test_a_local_fleet_is_refused(self, run: Run) -> None:
        run("""
            assert "do not run on Windows" in refusal(Client.local)
            assert "do not run on Windows" in refusal(AsyncClient.local)
        """)

    def test_a_returned_name_that_is_dangerous_on_windows_is_changed(self, run: Run) -> None:
        make = r"""
            for name in '..\up' 'C:drive' nul.txt 'end.' 'a?' 'a*' "$(printf 'b\377')"; do
                printf %s "$name" > "$name"
            done
            mkdir 'con' 'x:y'
            printf inner > con/f
        """
        source = r"""
            job = client.create_job("command", command="sh {}", items=["make.sh"], transfer=True)
            _, warning = warned(lambda: job.save_files("back"))
            job.result()
            saved = tree("back")
            assert {saved.pop("a_"), saved.pop("a_.returned")} == {b"a?", b"a*"}
            assert saved == {
                ".._up": b"..\\up",
                "C_drive": b"C:drive",
                "_nul.txt": b"nul.txt",
                "end_": b"end.",
                "b_": b"b\xff",
                "_con/f": b"inner",
            }, saved
            assert Path("back/x_y").is_dir()
            assert "nul.txt is saved as _nul.txt" in warning and "Windows does not allow" in warning
        """
        run(source, {"make.sh": make})

    def test_a_path_in_a_job_is_a_workers_path(self, run: Run) -> None:
        source = r"""
            job = client.create_job("command", command="pwd; : {}", items=["a"], cwd=Path("/usr/bin"))
            job.result()
            assert job.output() == b"/usr/bin\n"
            for folder in (".", "C:\\data"):
                assert "Windows" in refusal(lambda: client.create_job("command", command="pwd", cwd=folder))

            job = client.create_job("command", command="cat {}", items=["sub\\a.txt"], transfer=True)
            job.result()
            assert job.output() == b"text"
            for item in ("..\\a.txt", "\\a.txt", "C:\\a.txt" if os.name == "nt" else "sub\\..\\..\\a"):
                message = refusal(lambda: client.create_job(like=job, items=[item]))
                assert "below the current folder" in message

            from paceline._requirements import resolve
            assert resolve(["-r sub\\needs.txt", "-f /wheels"], ()) == ["six", "--find-links file:///wheels"]
            assert resolve("/wheels/a-1-py3-none-any.whl", ()) == ["a @ file:///wheels/a-1-py3-none-any.whl"]
            assert "Windows" in refusal(lambda: resolve("C:\\dist\\a-1-py3-none-any.whl", ()))
        """
        run(source, {"sub/a.txt": "text", "sub/needs.txt": "six"})
