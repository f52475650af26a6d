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
