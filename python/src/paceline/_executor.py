"""What a worker calls on each item of an executor's job. The executor itself is in `_calls`.

Pickles of every release refer to `_outcome` by name, so it stays in this module.
"""

from typing import Any

from . import _remote_errors
from ._call import finish
from ._calls.on_worker import CallParts
from ._surroundings import points_at_worker


def _outcome(call: CallParts) -> tuple[bool, Any]:
    """Gives whether the call succeeded, with its result or its exception."""
    function, args, kwargs = call
    try:
        return True, finish(function(*args, **kwargs))
    except BaseException as error:
        if points_at_worker(error):
            # As the item's failure, it makes the scheduler try other workers.
            raise
        return False, _remote_errors.describe(error, whole=True)


def _outcome_of_pickling(error: BaseException, is_result: bool) -> tuple[bool, Any]:
    """The outcome of a call whose result cannot be pickled, or which cannot itself be unpickled."""
    # An `OSError` may mean that the worker could not fetch an argument.
    if not is_result and (points_at_worker(error) or isinstance(error, OSError)):
        raise error
    return False, {**_remote_errors.describe(error, whole=True), "in_arguments": not is_result}


# The interpreter stores what this gives, where it would otherwise fail the item and so run the call again.
vars(_outcome)["result_for_error"] = _outcome_of_pickling
