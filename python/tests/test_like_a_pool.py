"""A script prints the same whether it maps with a process pool or with Paceline."""

import os
import textwrap

import pytest
from conftest import Fleet

#: Each script defines `main(pool_of)`. A pool has one process, so that what it keeps is the same for every
#: item.
RUNNER = """
import multiprocessing as _multiprocessing, sys as _sys

class _OnFleet:
    def __init__(self, initializer=None, initargs=()):
        import paceline
        self.client = paceline.Client()
        self.options = {"initializer": initializer, "initargs": initargs, "max_retries": 0}

    def map(self, function, items):
        return self.client.map(function, items, **self.options)

def _forked(initializer=None, initargs=()):
    from concurrent.futures import ProcessPoolExecutor
    executor = ProcessPoolExecutor(1, _multiprocessing.get_context("fork"), initializer, initargs)
    return type("Pool", (), {"map": lambda _, *both: list(executor.map(*both))})()

if __name__ == "__main__":
    main(_OnFleet if _sys.argv[1] == "fleet" else _forked)
"""

SCRIPTS = {
    "globals_last_from_job_to_job": """
        seen = []
        total = 0
        def note(n):
            global total, never_set_here
            seen.append(n)
            total += n
            never_set_here = n
            return len(seen), total
        def last(_):
            return never_set_here, seen
        def main(pool_of):
            pool = pool_of()
            print(pool.map(note, [1, 2]), pool.map(note, [3]), pool.map(last, [0]), seen, total)
        """,
    "caches_defaults_and_attributes_last": """
        import functools, threading
        lock = threading.Lock()
        @functools.cache
        def fib(n):
            return n if n < 2 else fib(n - 1) + fib(n - 2)
        @functools.lru_cache(maxsize=2)
        def double(n):
            return 2 * n
        class Model:
            loads = 0
            @functools.cached_property
            def weights(self):
                Model.loads += 1
                return 7
            @staticmethod
            @functools.cache
            def static(n):
                return -n
        model = Model()
        def work(n, seen=[]):
            with lock:
                seen.append(n)
            work.calls += 1
            values = fib(n), double(n), model.weights, Model.static(n)
            return values, tuple(fib.cache_info()), Model.loads, len(seen), work.calls
        work.calls = 0
        def main(pool_of):
            pool = pool_of()
            print(pool.map(work, [30, 31]), pool.map(work, [30]), pool.map(double, [4]))
        """,
    "initializers_run_once_and_do_not_mix": """
        scale = None
        starts = 0
        def set_up(value):
            global scale, starts
            scale = value
            starts += 1
        def work(n):
            return n * scale, starts
        def main(pool_of):
            twice, thrice = pool_of(set_up, (2,)), pool_of(set_up, (3,))
            print([pool.map(work, [1, 2]) for pool in (twice, thrice, twice, thrice)])
        """,
    "globals_that_share_an_object_still_do": """
        weights = [0]
        class Optimizer:
            def __init__(self, parameters):
                self.parameters = parameters
            def step(self):
                self.parameters[0] += 1
        model = {"weights": weights}
        optimizer = Optimizer(weights)
        MISSING = object()
        def train(_, default=MISSING):
            optimizer.step()
            return model["weights"][0], default is MISSING
        def main(pool_of):
            print(pool_of().map(train, range(3)))
        """,
    "classes_of_every_kind_come_back_as_themselves": """
        import abc, collections, dataclasses, enum, pickle, typing
        RATE = 1
        class Colour(enum.Enum):
            RED = 1
        Point = collections.namedtuple("Point", "x y")
        class Typed(typing.NamedTuple):
            colour: Colour
        class Base(abc.ABC):
            @abc.abstractmethod
            def price(self): ...
        @dataclasses.dataclass(frozen=True, slots=True)
        class Order(Base):
            at: Point
            typed: Typed = Typed(Colour.RED)
            def price(self):
                return 10 * RATE
        Order.EMPTY = Order(Point(0, 0))
        class Slotted:
            __slots__ = ("order",)
        def work(order):
            slotted = Slotted()
            slotted.order = pickle.loads(pickle.dumps(order))
            return slotted, order == Order.EMPTY, isinstance(order, Base), Base.__abstractmethods__
        def main(pool_of):
            global RATE
            results = pool_of().map(work, [Order(Point(0, 0)), Order(Point(1, 2))])
            RATE = 2
            for slotted, *flags in results:
                order = slotted.order
                print(order, flags, order.price(), type(order) is Order, order.typed.colour is Colour.RED)
        """,
    "classes_that_register_themselves": """
        PLUGINS = {}
        MADE = []
        class Meta(type):
            def __init__(cls, *args, **kwargs):
                MADE.append(cls.__name__)
        class Plugin(metaclass=Meta):
            def __init_subclass__(cls, name):
                PLUGINS[name] = cls
        class Double(Plugin, name="double"):
            def run(self, n):
                return 2 * n
        def work(n):
            class Late(Plugin, name="late"): ...
            return PLUGINS["double"]().run(n), sorted(PLUGINS), list(MADE)
        def main(pool_of):
            print(pool_of().map(work, [1, 2]))
        """,
    "a_function_uses_pools_of_its_own": """
        import dataclasses, multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        TABLE = bytes(range(256)) * 8000
        @dataclasses.dataclass
        class Square:
            value: int
        def square(n):
            return Square(TABLE[n] ** 2)
        def total(method):
            with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
                return list(pool.map(square, range(4)))
        def main(pool_of):
            print(pool_of().map(total, ["fork", "spawn"]))
        """,
    "random_numbers_differ": """
        from random import random, randint
        import numpy
        from numpy.random import rand
        generator = numpy.random.mtrand._rand
        def draw(_):
            return random(), randint(0, 2**60), rand(), generator.rand()
        def main(pool_of):
            pool = pool_of()
            draws = [pool.map(draw, [0])[0] for _ in range(5)]
            print([len(set(column)) for column in zip(*draws)])
        """,
    "each_call_gets_its_own_copy_of_a_shared_argument": """
        import numpy
        def spoil(item):
            array, numbers, again = item
            array += 1
            numbers.append(0)
            return int(array.sum()), len(again)
        def main(pool_of):
            array, numbers = numpy.zeros(300_000), list(range(300_000))
            print(pool_of().map(spoil, [(array, numbers, numbers)] * 3))
        """,
    "arguments_warning_filters_and_names_by_text": """
        import sys, warnings
        def hidden():
            return "found"
        def work(_):
            try:
                warnings.warn("careful", RuntimeWarning)
            except RuntimeWarning:
                return "raised", sys.argv[2:], globals()["hidden"](), __name__
        def main(pool_of):
            warnings.simplefilter("error", RuntimeWarning)
            print(pool_of().map(work, [0]))
        """,
    "an_exception_of_the_script_is_caught_by_its_class": """
        class Refused(Exception):
            pass
        def work(n):
            error = Refused(n, "no")
            error.rows = list(range(10))
            raise error
        def main(pool_of):
            try:
                pool_of().map(work, [3])
            except Refused as error:
                print(error, error.rows)
        """,
}


@pytest.fixture(scope="module")
def one_slot(tmp_path_factory):
    fleet = Fleet(tmp_path_factory.mktemp("fleet"))
    fleet.start_worker("--slots", "1")
    yield fleet
    fleet.stop()


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_prints_what_it_does_with_a_process_pool(name, run_script, one_slot):
    source = textwrap.dedent(SCRIPTS[name]) + RUNNER
    expected = run_script(source, "pool", "--flag").stdout
    assert expected.strip()
    assert run_script(source, "fleet", "--flag", env=one_slot.env).stdout == expected


def test_what_the_script_changes_arrives_and_the_rest_stays(run_script, one_slot):
    script = """
        import paceline
        RATE = 1
        TABLE = {"a": 1}
        calls = 0
        class Order:
            def price(self):
                return 10 * RATE
        def work(order):
            global calls
            calls += 1
            return order.price(), TABLE["a"], calls
        client = paceline.Client()
        print(client.map(work, [Order()]))
        RATE = 2
        TABLE["a"] = 5
        print(client.map(work, [Order()]))
        class Order:
            def price(self):
                return -1
        print(client.map(work, [Order()]))
        """
    assert run_script(script, env=one_slot.env).stdout.split("\n")[:3] == [
        "[(10, 1, 1)]",
        "[(20, 5, 2)]",
        "[(-1, 5, 3)]",
    ]
    # Another run of the script starts afresh.
    assert run_script(script, env=one_slot.env).stdout.startswith("[(10, 1, 1)]")


def test_maps_that_take_turns_keep_their_own_values_and_load_once(run_script, one_slot):
    script = """
        import time, paceline
        class Predictor:
            calls = 0
            def __call__(self, _):
                self.calls += 1
                time.sleep(0.01)
                return RATE, self.calls, time.time()
        client = paceline.Client()
        jobs = []
        for RATE in (1, 2):
            jobs.append(client.submit_map(Predictor(), range(60), max_chunk_items=3))
        results = [job.result() for job in jobs]
        for rate, rows in enumerate(results, 1):
            assert {row[0] for row in rows} == {rate}
            assert sorted(row[1] for row in rows) == list(range(1, 61))
        assert min(row[2] for row in results[1]) < max(row[2] for row in results[0]), "they took no turns"
        """
    run_script(script, env=one_slot.env)


def test_another_process_and_a_child_task_read_results_of_a_scripts_class(run_script, client):
    job_id = f"orders-{os.getpid()}"
    run_script(
        """
        import sys, paceline
        RATE = 3
        class Order:
            def price(self):
                return 10 * RATE
        job = paceline.Client().submit_map(lambda _: Order(), range(500), job_id=sys.argv[1])
        job.wait()
        """,
        job_id,
    )
    assert [order.price() for order in client.job(job_id).result()] == [30] * 500
    import paceline

    total = paceline.task(lambda orders: sum(order.price() for order in orders))
    assert client.submit(total(client.job(job_id))).result() == 15_000


def test_a_class_travels_once_and_not_with_each_instance(run_script):
    script = """
        import dataclasses, paceline
        @dataclasses.dataclass
        class Row:
            key: int
        rows = [Row(n) for n in range(2000)]
        job = paceline.Client().submit_map(lambda row: row, rows)
        assert job.result() == rows
        print(len(job.output()) // len(rows))
        """
    assert int(run_script(script).stdout) < 300


def test_a_local_class_and_a_closure_share_their_variable(client):
    calls = []

    class Counter:
        def count(self):
            calls.append(1)

    assert client.map(lambda _: (Counter().count(), len(calls))[1], [0]) == [1]


def test_a_global_that_cannot_be_pickled_is_named_with_the_way_out(run_script):
    script = """
        import pickle, sqlite3, paceline
        database = sqlite3.connect(":memory:")
        try:
            paceline.Client().map(lambda _: database.total_changes, [0])
        except pickle.PicklingError as error:
            print(error)
        """
    printed = run_script(script).stdout
    assert "the global database" in printed
    assert "initializer=" in printed


def test_an_async_function_keeps_its_loop_from_item_to_item_and_job_to_job(run_script, one_slot):
    script = """
        import asyncio, socket, paceline
        link = None
        async def ask(number):
            global link
            if link is None:
                near, far = socket.socketpair()
                link = (*await asyncio.open_connection(sock=near), far)
            link[2].send(b"%d\\n" % number)
            return int(await link[0].readline())
        client = paceline.Client()
        print(client.map(ask, [1, 2], max_retries=0), client.map(ask, [3], max_retries=0))
        """
    assert run_script(script, env=one_slot.env).stdout == "[1, 2] [3]\n"


def test_a_local_fleet_works_in_the_callers_folder_and_leaves_the_environment_alone(run_script, tmp_path):
    script = """
        import os, subprocess, paceline
        def work(name):
            open(name, "w").close()
            return subprocess.getoutput("echo [$PYTHONPATH]")
        with paceline.Client.local(1) as client:
            print(client.map(work, ["first"]))
            os.mkdir("below")
            os.chdir("below")
            client.map(work, ["second"])
        """
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    assert run_script(script, env=env).stdout == "['[]']\n"
    assert (tmp_path / "first").exists()
    assert (tmp_path / "below/second").exists()


def test_a_traceback_has_the_scripts_lines_though_the_worker_cannot_read_it(run_script):
    script = """
        import linecache, os, paceline
        def work(n):
            return 1 / n
        linecache.getline(__file__, 1)
        os.remove(__file__)
        try:
            paceline.Client().map(work, [0], max_retries=0)
        except ZeroDivisionError as error:
            print(error.__cause__)
        """
    assert 'script.py", line 4, in work\n    return 1 / n\n' in run_script(script).stdout


def test_tasks_of_one_function_see_each_change_to_what_it_uses(run_script):
    script = """
        import paceline
        RATE = 1
        TABLE = [10]
        def helper():
            return 100
        @paceline.task
        def work(n):
            return n * RATE + TABLE[0] + helper()
        client = paceline.Client()
        jobs = [client.submit(work(1)) for _ in range(3)]
        RATE = 2
        jobs.append(client.submit(work(1)))
        TABLE[0] = 20
        jobs.append(client.submit(work(1)))
        def helper():
            return 200
        jobs.append(client.submit(work(1)))
        print([job.result() for job in jobs])
        """
    assert run_script(script).stdout == "[111, 111, 111, 112, 122, 222]\n"


def test_a_managers_objects_work_where_the_manager_can_be_reached(run_script):
    script = """
        import multiprocessing.managers, pickle, paceline
        def note(seen):
            seen.append(1)
        multiprocessing.set_start_method("fork")
        client = paceline.Client()
        with multiprocessing.Manager() as manager:
            seen = manager.list()
            client.map(note, [seen] * 3)
            print(list(seen))
        print(*client.map(note, [seen], max_retries=0, return_exceptions=True))
        with multiprocessing.managers.SyncManager(("127.0.0.1", 0)) as manager:
            try:
                client.map(note, [manager.list()])
            except pickle.PicklingError as error:
                print(error)
        """
    worked, unreachable, refused = run_script(script).stdout.splitlines()
    assert worked == "[1, 1, 1]"
    assert "works only on its caller's machine" in unreachable
    assert "would send the manager's key" in refused
