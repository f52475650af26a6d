"""Downloads whose replies a proxy cuts at any byte."""

import contextlib
import io
import random
import struct
import zlib

import pytest

from paceline import PacelineError, _download


class CuttingTransport:
    """Answers with the frames of `content`, but ends each reply at a random byte."""

    retry_for = 60

    def __init__(self, content, chance, passes_resume=True):
        self.content = content
        self.chance = chance
        self.passes_resume = passes_resume

    @contextlib.contextmanager
    def stream(self, _path, headers, _query):
        start, checksum = map(int, headers["Paceline-Resume"].split(":"))
        assert checksum == zlib.crc32(self.content[:start])
        start *= self.passes_resume
        frames = b""
        while start < len(self.content):
            end = min(start + self.chance.randint(0, 20), len(self.content))
            frames += struct.pack(">cIQI", b"D", 12 + end - start, end, zlib.crc32(self.content[:end]))
            frames += self.content[start:end] + b"A\0\0\0\0"
            start = end
        reply = FramedReply((frames + b"E\0\0\0\0")[: self.chance.randint(0, 100)])
        yield reply


class FramedReply(io.BytesIO):
    def header(self, name):
        return {"content-type": "application/vnd.paceline.frames"}.get(name, "")


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(_download, "_PAUSE_SECONDS", 0)


def test_no_byte_is_lost_or_repeated_wherever_the_replies_end():
    for seed in range(200):
        chance = random.Random(seed)
        content = chance.randbytes(chance.randint(0, 300))
        with _download.Download(CuttingTransport(content, chance), "", {}).open() as file:
            assert file.read() == content, seed


def test_a_proxy_that_drops_the_header_for_resuming_causes_an_error():
    transport = CuttingTransport(bytes(300), random.Random(1), passes_resume=False)
    with pytest.raises(PacelineError, match="wrong place"):
        list(_download.Download(transport, "", {}).blocks())
