"""The package's types for the messages between worker and interpreter fit the examples.

The worker's own tests hold its types to the same examples.
"""

import inspect
import json

import mypy.api
from conftest import ROOT

from paceline import _messages

#: Examples by name, under the name of their type.
EXAMPLES = json.loads((ROOT / "workloads/python/tests/messages.json").read_text())


def test_every_example_has_exactly_the_fields_of_its_type(tmp_path):
    program = inspect.getsource(_messages)
    for type_name, examples in EXAMPLES.items():
        for name, example in examples.items():
            program += f"{name}: {type_name} = {example!r}\n"
    report, errors, status = mypy.api.run(["--strict", "--cache-dir", str(tmp_path), "-c", program])
    assert status == 0, report + errors


def test_every_declared_field_is_in_an_example():
    written = json.dumps(EXAMPLES)
    fields = set()
    for _, declared in inspect.getmembers(_messages, inspect.isclass):
        if declared.__module__ == _messages.__name__:
            fields.update(declared.__annotations__)
    assert "time_limit_seconds" in fields
    assert [field for field in fields if f'"{field}":' not in written] == []


def test_both_sides_speak_the_same_protocol():
    assert EXAMPLES["SetUp"]["with_a_hook"]["protocol"] == _messages.PROTOCOL
