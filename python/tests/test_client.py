"""Finding a scheduler, jobs of other types, and local fleets."""

import gc
import os
import socket

import pytest

from paceline import ApiError, Client, JobFailed, PacelineError, Unreachable, UntrustedScheduler


def test_jobs_of_other_types_give_their_results_and_products(client, tmp_path):
    assert client.create_job("pi", points=1e6, seed=1).result()["points"] == 1_000_000
    image = client.create_job("mandelbrot", resolution=32)
    image.wait()
    image.save(tmp_path / "m.png")
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "list").write_text("a\nb\n")
    job = client.create_job(
        "command",
        command="echo {}; [ {} = a ]",
        items_file={"upload_id": client.upload(tmp_path / "list")},
        max_retries=0,
        keep_going=True,
    )
    with pytest.raises(JobFailed, match="exited with code 1"):
        job.result()
    assert (job.output(), job.failures()[0]["item"]) == (b"a\n", "b")


def test_a_refusal_names_its_cause(client):
    with pytest.raises(ApiError, match="did you mean `points`") as raised:
        client.create_job("pi", pionts=1)
    assert (raised.value.status, raised.value.code) == (422, "invalid_input")


def test_values_and_statistics(client):
    client.xcom_push("a/b", None, namespace="n")
    assert client.xcom_pull("a/b", "default", namespace="n") is None
    client.xcom_delete("a/b", namespace="n")
    with pytest.raises(KeyError):
        client.xcom_pull("a/b", namespace="n")
    assert client.stats()["slots"] == client.workers()[0]["slots"] == 2


def test_the_scheduler_is_found_in_the_environment_or_the_data_folder(fleet, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    with pytest.raises(PacelineError, match=r"Client\.local"):
        Client()
    (tmp_path / "paceline").symlink_to(fleet.folder / "data")
    assert Client().workers()
    monkeypatch.setenv("PACELINE_URL", f"https://{fleet.address}/")
    monkeypatch.setenv("PACELINE_CA_CERT", str(fleet.folder / "data/certs/ca.pem"))
    assert Client().workers()


def test_an_impostor_is_refused_and_the_next_url_is_tried(fleet, bare_fleet):
    with pytest.raises(UntrustedScheduler):
        Client(bare_fleet.address, fleet.token).stats()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nobody = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(Unreachable, match=nobody):
            Client(nobody, fleet.token).stats()
        assert Client(f"{nobody},{bare_fleet.address},{fleet.address}", fleet.token).workers()


def test_a_local_fleet_lives_as_long_as_a_handle_and_no_longer_than_close():
    job = Client.local(1).create_job("pi", points=10)
    gc.collect()
    assert job.result()["points"] == 10
    with Client.local(1) as client:
        job = client.create_job("pi", points=10)
    with pytest.raises(Unreachable, match="closed"):
        job.result()


def test_a_warm_interpreter_never_runs_stale_code_or_changed_files(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "input").write_text("sent")
    with Client.local(1) as client:
        for value in (1, 22):
            (tmp_path / "edited.py").write_text(f"VALUE = {value}")
            assert client.map(lambda name: __import__(name).VALUE, ["edited"]) == [value]
        for _ in range(2):
            assert client.map(os.remove, ["input"], files=[tmp_path / "input"], max_retries=0) == [None]
        assert len({client.map(lambda _: os.getpid(), [0])[0] for _ in range(3)}) == 1


def test_no_error_quotes_a_password_in_a_url(monkeypatch):
    token = f"paceline_{'0' * 64}_hunter2"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        host = f"127.0.0.1:{closed.getsockname()[1]}"
        for url, proxy in [
            (f"https://ann:hunter2@{host}/?key=hunter2", ""),
            (f"http://ann:hunter2@{host}", ""),
            (f"https://{host}", f"http://localhost:hunter2/x@{host}"),
        ]:
            monkeypatch.setenv("HTTPS_PROXY", proxy)
            monkeypatch.setenv("no_proxy", "")
            with pytest.raises(PacelineError) as raised:
                Client(url, token, patience=0).create_job("pi", points=1)
            assert "hunter2" not in str(raised.value)


def test_a_handle_does_not_take_a_later_job_of_the_same_id_for_its_own(client):
    first = client.submit_map(str, [1], job_id="used-twice")
    client.job("used-twice").delete()
    assert client.submit_map(str, [2], job_id="used-twice").result() == ["2"]
    with pytest.raises(ApiError, match="now names a later one"):
        first.result()
