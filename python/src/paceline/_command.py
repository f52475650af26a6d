"""Turns the Python values among a command job's fields into the API's forms."""

import os
from collections.abc import Mapping
from typing import Any

from ._files import names
from ._options import listed
from ._paths import current_folder
from ._platform import IS_WINDOWS, with_slashes


def convert(fields: dict[str, Any]) -> None:
    """Changes the fields in place. What is in the API's form already stays as it is."""
    if isinstance(fields.get("range"), range):
        fields["range"] = _bounds(fields["range"])
    if isinstance(fields.get("product"), Mapping):
        fields["product"] = {name: _axis(values) for name, values in fields["product"].items()}
    if "ok_exit_codes" in fields:
        fields["ok_exit_codes"] = listed(fields["ok_exit_codes"])
    if is_path(fields.get("columns")):
        if "items_file" in fields:
            raise TypeError("give the CSV once: columns=PATH, or items_file=PATH with columns=True")
        fields["items_file"] = fields["columns"]
        fields["columns"] = True
    for name in ("cwd", "submit_dir"):
        if is_path(fields.get(name)):
            fields[name] = _absolute(name, fields[name])


def is_path(value: object) -> bool:
    return isinstance(value, str | bytes | os.PathLike)


def text_of(value: Any) -> names.ApiText:
    """An item or a named value, as the command is to see it."""
    if isinstance(value, dict):
        return value
    if isinstance(value, str):
        return names.to_api(value)
    if isinstance(value, bytes):
        return names.to_api(names.of_bytes(value))
    return names.to_api(with_slashes(os.fsdecode(value)) if is_path(value) else str(value))


def _absolute(field: str, folder: Any) -> names.ApiText:
    path = with_slashes(os.fsdecode(folder))
    if path.startswith("/"):
        return names.to_api(path)
    if IS_WINDOWS:
        raise ValueError(
            f"{field}={path!r} is a folder of this Windows machine, which no worker has; "
            "give a worker's folder, such as '/data', or send what the command needs with files="
        )
    return names.to_api(os.path.join(current_folder(), path))


def _bounds(numbers: range) -> dict[str, int]:
    if numbers.step != 1:
        raise ValueError(f"range= takes no step, and {numbers} has one; give it as items=")
    return {"start": numbers.start, "end": numbers.stop}


def _axis(values: Any) -> Any:
    """The values of one name of a `product`."""
    if isinstance(values, Mapping):
        return dict(values)
    if isinstance(values, range) and values.step == 1:
        return _bounds(values)
    return [text_of(value) for value in listed(values)]
