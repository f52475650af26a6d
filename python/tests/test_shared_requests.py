"""Callers that create or wait for jobs at the same time share requests, and never each other's troubles."""

import asyncio
import dataclasses
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import wait_until

from paceline import ApiError, AsyncClient, Client, _job_requests, _read_ahead, _sharing, task

#: A job that no worker takes.
HELD = {"points": 1, "labels": ["nowhere"]}


@task
def same(value):
    return value


class Spy:
    """A client whose requests are listed, and pass through `before` on their way."""

    def __init__(self, client):
        self.client = client
        self.transport = client._transport
        self.shared = _job_requests._shared(self.transport)
        self.paths = []
        self.before = lambda request: request
        send = self.transport.send

        def spying_send(request):
            self.paths.append(request.path)
            return send(self.before(request))

        self.transport.send = spying_send

    def create(self, body):
        return _job_requests.create(self.transport, body)["job_id"]

    def status(self, job_id, *arguments):
        return _job_requests.status(self.transport, job_id, *arguments)

    def together(self, requests, first, others):
        """Holds the request of the call `first` until `others` are all in one group. Gives their futures."""
        requests._longest_delay = 60
        is_held, may_go = threading.Event(), threading.Event()
        before = self.before

        def hold_first(request):
            if not is_held.is_set():
                is_held.set()
                may_go.wait(60)
            return before(request)

        self.before = hold_first
        futures = []
        with ThreadPoolExecutor(1 + len(others)) as threads:
            threads.submit(first)
            assert is_held.wait(60)
            for call in others:
                futures.append(threads.submit(call))
                wait_until(lambda: requests._open and len(requests._open.entries) == len(futures))
            may_go.set()
        return futures

    def create_together(self, bodies):
        calls = [lambda body=body: self.create(body) for body in bodies]
        return self.together(self.shared.creations, lambda: self.create(HELD), calls)


@pytest.fixture
def spy(fleet, monkeypatch):
    # On a busy machine, no member is to leave its group before the test lets it go on.
    monkeypatch.setattr(_sharing, "_TRUST_SECONDS", 60)
    with Client(fleet.address, fleet.token) as client:
        yield Spy(client)
        for job in client._transport.pages("/api/jobs", status="queued", task_type="pi"):
            client.job(job["job_id"]).cancel()


def as_old_scheduler(request):
    """Has the scheduler refuse what the first release lacks, in that release's words."""
    if "done_over" in request.query:
        raise ApiError("done_over: unknown parameter; did you mean `wait`?", 422, "invalid_input")
    if request.path in ("/api/create_jobs", "/api/job_statuses"):
        return dataclasses.replace(request, path="/api/no_such_route")
    return request


def test_a_lone_caller_uses_the_plain_routes(spy):
    job_id = spy.create(HELD)
    assert spy.status(job_id)["status"] == "queued"
    assert spy.paths == ["/api/jobs", f"/api/jobs/{job_id}"]


def test_callers_that_arrive_during_a_request_share_the_next(spy):
    futures = spy.create_together([{**HELD, "name": name} for name in "abc"])
    assert spy.paths == ["/api/jobs", "/api/create_jobs"]
    assert [spy.status(future.result())["name"] for future in futures] == ["a", "b", "c"]


@pytest.mark.parametrize("bad", [{"points": -1}, {**HELD, "name": "\ud800"}], ids=["refused", "not JSON"])
@pytest.mark.parametrize("position", [0, 1], ids=["leader", "follower"])
def test_a_bad_job_fails_only_its_own_caller(spy, bad, position):
    bodies = [HELD, HELD]
    bodies.insert(position, bad)
    futures = spy.create_together(bodies)
    assert isinstance(futures.pop(position).exception(), ApiError)
    assert [spy.status(future.result())["status"] for future in futures] == ["queued", "queued"]


def test_an_interrupted_leader_leaves_the_others_to_ask_by_themselves(spy):
    def interrupt(request):
        if request.path == "/api/create_jobs":
            raise KeyboardInterrupt
        return request

    spy.before = interrupt
    leader, *others = spy.create_together([HELD] * 3)
    assert isinstance(leader.exception(), KeyboardInterrupt)
    assert [spy.status(future.result())["status"] for future in others] == ["queued", "queued"]


def test_an_unknown_job_fails_only_its_own_reader(spy):
    job_id = spy.create(HELD)
    calls = [lambda each=each: spy.status(each) for each in ("unknown", job_id)]
    unknown, known = spy.together(spy.shared.looks, lambda: spy.status(job_id), calls)
    assert unknown.exception().code == "not_found"
    assert known.result()["job_id"] == job_id


def test_a_long_wait_holds_up_no_other_in_its_group(spy):
    slow, quick = spy.create(HELD), spy.create({"points": 1})

    def wait_for_quick():
        found = spy.status(quick, 50)
        assert spy.status(slow)["status"] == "queued"
        spy.client.job(slow).cancel()
        return found

    calls = [lambda: spy.status(slow, 50), wait_for_quick]
    futures = spy.together(spy.shared.waits, lambda: spy.status(quick, 0.001), calls)
    assert [future.result()["status"] for future in futures] == ["canceled", "finished"]


def test_a_member_whose_leader_stands_still_asks_by_itself(spy, monkeypatch):
    monkeypatch.setattr(_sharing, "_TRUST_SECONDS", 0.01)
    spy.shared.creations._open = stalled = _sharing._Group()
    assert spy.status(spy.create(HELD))["status"] == "queued"
    assert not stalled.entries


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_joins_no_group_of_its_parent(spy):
    spy.shared.creations._open = _sharing._Group()
    child = os.fork()
    if not child:
        os._exit(int(_job_requests._shared(spy.transport).creations._open is not None))
    assert os.waitpid(child, 0)[1] == 0


def finished_tasks(spy, fleet, count):
    jobs = [spy.client.submit(same(number)) for number in range(count)]
    for job in jobs:
        fleet.client.job(job.job_id).wait()
    spy.paths.clear()
    return jobs


def test_results_that_are_read_in_order_are_fetched_ahead(spy, fleet):
    jobs = finished_tasks(spy, fleet, 30)
    assert [job.result() for job in jobs] == list(range(30))
    assert len(spy.paths) <= 5


def test_a_job_that_was_fetched_ahead_can_still_be_deleted(spy, fleet):
    first, by_this_client, by_another = finished_tasks(spy, fleet, 3)
    first.result()
    by_this_client.delete()
    with pytest.raises(ApiError, match="there is no job"):
        by_this_client.result()
    fleet.client.job(by_another.job_id).delete()
    assert not by_another.exists()


def test_what_is_read_ahead_is_bounded_in_number_and_age(monkeypatch):
    monkeypatch.setattr(_read_ahead, "_MOST_UNREAD", 4)
    monkeypatch.setattr(_read_ahead, "_MOST_KEPT", 2)
    ahead = _read_ahead.ReadAhead()
    for job_id in "abcde":
        ahead.note_created(job_id)
    assert ahead.ids_after(0) == ["b", "c", "d"]
    ahead.keep([{"job_id": job_id} for job_id in "bcd"])
    assert [ahead.take(job_id)[0] for job_id in "bcd"] == [None, {"job_id": "c"}, {"job_id": "d"}]
    monkeypatch.setattr(_read_ahead, "_KEEP_SECONDS", 0)
    ahead.keep([{"job_id": "e"}])
    assert ahead.take("e") == (None, None)


def test_an_old_scheduler_is_asked_only_once_for_the_routes_that_it_lacks(spy):
    spy.before = as_old_scheduler
    futures = spy.create_together([HELD] * 3)
    assert len({future.result() for future in futures}) == 3
    jobs = [spy.client.submit(same(number)) for number in range(3)]
    assert [job.result() for job in jobs] == [0, 1, 2]
    assert spy.paths.count("/api/create_jobs") == 1
    assert "/api/job_statuses" not in spy.paths


@pytest.mark.parametrize("is_old", [False, True])
def test_a_wait_for_progress_returns_before_the_job_ends(spy, is_old):
    if is_old:
        spy.before = as_old_scheduler
    job_id = spy.create({"task_type": "command", "command": "echo {}", "items": ["a"], "open": True})
    assert spy.status(job_id, 50, 0)["items_done"] == 1
    assert spy.status(job_id, 0.01, 1)["status"] == "started"
    spy.client.job(job_id).close()


def test_many_threads_each_get_their_own_result(client):
    with ThreadPoolExecutor(16) as threads:
        results = threads.map(lambda number: client.submit(same(number)).result(), range(100))
    assert list(results) == list(range(100))


def test_a_canceled_call_of_an_async_client_hurts_no_other(fleet):
    async def main():
        async with AsyncClient(fleet.address, fleet.token) as client:

            async def run(number):
                job = await client.submit(same(number))
                return await job.result()

            await run(-1)
            calls = [asyncio.create_task(run(number)) for number in range(20)]
            await asyncio.sleep(0)
            for call in calls[:2]:
                call.cancel()
            return await asyncio.gather(*calls[2:])

    assert asyncio.run(main()) == list(range(2, 20))
