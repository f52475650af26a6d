"""The advice in the error of a library that a worker lacks."""

import pickle

import pytest

from paceline._missing import explain


@pytest.mark.parametrize(
    ("module", "requirements", "says"),
    [
        ("sklearn", [], 'give requirements=["scikit-learn"], or requirements="imported"'),
        ("helpers", [], "send it with files="),
        ("google.protobuf", ["numpy"], 'add "protobuf" to the list in requirements='),
        ("my_lib", ["My.Lib>=1"], "requirements name my_lib, but"),
        ("pytest.newer", [], "another version than yours"),
        ("_tkinter", [], "standard library"),
        ("cloudpickle", [], "older paceline package"),
        (None, [], "Name the library"),
    ],
)
def test_the_advice_fits_what_is_missing_and_survives_a_pickle(module, requirements, says):
    error = ModuleNotFoundError(f"No module named {module!r}", name=module)
    explain(error, "gpu-7", requirements)
    explain(error, "gpu-7", requirements)

    arrived = pickle.loads(pickle.dumps(error))
    assert type(arrived) is ModuleNotFoundError
    assert arrived.name == module
    assert str(arrived) == str(error)
    assert str(arrived).startswith(f"No module named {module!r} on the worker gpu-7. ")
    assert str(arrived).count(says) == 1


def test_a_librarys_own_error_keeps_its_message_and_its_cause_gets_the_advice():
    error = ImportError("Missing optional dependency")
    error.__cause__ = ModuleNotFoundError("No module named 'yaml'", name="yaml")
    error.__cause__.__context__ = error
    explain(error, "gpu-7", [])
    assert str(error) == "Missing optional dependency"
    assert "pyyaml" in str(error.__cause__)
