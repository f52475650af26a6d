"""Every public name of the released package is still there, and takes the same arguments."""

import json
from pathlib import Path
from typing import Any

import pytest
from public_names import Names, breaks, describe, describe_package

RELEASED = Path(__file__).parents[2] / "cli/tests/releases/5a68de4/python.json"


def test_code_that_was_written_for_the_release_still_fits() -> None:
    released = json.loads(RELEASED.read_text())
    assert "Client.map" in released
    assert breaks(released, describe_package()) == []


def described(source: str) -> Names:
    """The description of `it`, which this source defines."""
    scope: dict[str, Any] = {"__name__": "example"}
    exec(source, scope)
    return describe("it", scope["it"])


@pytest.mark.parametrize(
    ("signature", "expected"),
    [
        ("def it(renamed, /, b=1, new=0, *, c=None, newer=0, **rest)", []),
        ("def it(a, /, b=2, *, c=None, **more)", ["it: the default of b was 1, and is 2"]),
        ("def it(a, /, b=1, *, c, **more)", ["it: c is required"]),
        ("def it(a, /, renamed=1, *, c=None, **more)", ["it: b cannot be passed as before"]),
        ("def it(a, /, new=0, b=1, *, c=None, **more)", ["it: b cannot be passed as before"]),
        ("def it(a, /, *, b=1, c=None, **more)", ["it: b cannot be passed as before"]),
        ("def it(a, /, b=1, *, c=None)", ["it: more cannot be passed as before"]),
        ("def it(a, /, b=1, *, c=None, new, **more)", ["it: new is required"]),
        ("async def it(a, /, b=1, *, c=None, **more)", ["it was: function, and is: async function"]),
    ],
)
def test_a_changed_signature_is_noticed(signature: str, expected: list[str]) -> None:
    released = described("def it(a, /, b=1, *, c=None, **more): ...")
    assert breaks(released, described(f"{signature}: ...")) == expected


def test_a_lost_method_operator_attribute_or_base_class_is_noticed() -> None:
    released = described("""
class it(KeyError):
    def __init__(self): self.code = self._private = 1
    def __or__(self, other): ...
    def result(self): ...
""")
    today = described("class it(LookupError):\n    def __init__(self): ...")
    assert breaks(released, today) == [
        "it is not a KeyError",
        "it.code is gone",
        "it.__or__ is gone",
        "it.result is gone",
    ]
