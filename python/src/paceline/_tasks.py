"""`@task`, and the graphs that `>>`, `<<` and `|` make of tasks."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

from . import _options
from ._call import Call, ResultOf, substitute
from ._context import LOCAL, Context, LocalValues
from ._errors import PacelineError
from ._handle import value_of
from ._handles import Job
from ._options import Options, listed

if TYPE_CHECKING:
    from typing_extensions import Unpack

R = TypeVar("R")


class Graph:
    """Some tasks.

    `a >> b` makes the last of `a` parents of the first of `b`; `a | b` runs them in parallel.
    """

    def __init__(self, firsts: Iterable[Task[Any]], lasts: Iterable[Task[Any]]) -> None:
        #: The tasks that `>>` gives parents to, and those that it makes parents. Each is listed once.
        self.firsts = list(dict.fromkeys(firsts))
        self.lasts = list(dict.fromkeys(lasts))

    def __rshift__(self, other: Work) -> Graph:
        after = as_graph(other)
        for child in after.firsts:
            child.parents.update(dict.fromkeys(self.lasts))
        for parent in self.lasts:
            parent.unsent_children.update(dict.fromkeys(after.firsts))
        return Graph(self.firsts, after.lasts)

    def __lshift__(self, other: Work) -> Graph:
        return as_graph(other) >> self

    def __rrshift__(self, other: Work) -> Graph:
        return as_graph(other) >> self

    def __rlshift__(self, other: Work) -> Graph:
        return self >> other

    def __or__(self, other: Work) -> Graph:
        return as_graph([self, other])

    def run(self) -> Any:
        """Run it now, in this process, one task at a time. Several last tasks give a list of results."""
        results: dict[Task[Any], Any] = {}
        names = self.names()
        values = LocalValues()
        for each, name in names.items():
            parents = {}
            for parent in each.parents:
                if isinstance(parent, str):
                    raise PacelineError(f"{name} depends on the job {parent}, so it must be submitted")
                if isinstance(parent, Task):
                    parents[names[parent]] = results[parent]
                else:
                    parents[parent.job_id] = parent.result()
            token = LOCAL.set(Context(job_name=name, _values=values, _load_upstream=parents.copy))
            try:
                call = each.call(name)
                call.args = tuple(map(value_of, call.args))
                call.kwargs = {key: value_of(value) for key, value in call.kwargs.items()}
                results[each] = call()
            finally:
                LOCAL.reset(token)
        return one_or_all([results[last] for last in self.lasts])

    def warn_of_branches_left_out(self) -> None:
        """A graph holds what its last tasks need, so `a >> b` is no part of `a >> c`."""
        names = self.names()
        left_out = []
        for each in names:
            left_out += [child for child in each.unsent_children if child not in names]
            each.unsent_children.clear()
        if left_out:
            missing = ", ".join(dict.fromkeys(child.name for child in left_out))
            warnings.warn(f"this graph leaves out {missing}; join its ends with `|`", stacklevel=4)

    def names(self) -> dict[Task[Any], str]:
        """Every task that the last ones need, parents first, each with a name of its own."""
        names: dict[Task[Any], str] = {}
        # For each name that is taken, the last number that was tried after it.
        taken: dict[str, int] = {}
        for each in _parents_first(self.lasts):
            name = each.name
            while name in taken:
                taken[each.name] += 1
                name = f"{each.name}-{taken[each.name]}"
            taken[name] = 1
            names[each] = name
        return names


class Task(Graph, Generic[R]):
    """One call of a function, or one job of another type, that has yet to run."""

    def __init__(
        self,
        function: Callable[..., R] | None,
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
        options: Mapping[str, Any],
    ) -> None:
        super().__init__([self], [self])
        self.function = function
        self.fields = dict(options)
        #: In order, each once.
        self.parents: dict[Task[Any] | Job | str, None] = {}
        #: What `>>` has put after it since it was last submitted.
        self.unsent_children: dict[Task[Any], None] = {}
        self._add_parents(self.fields.pop("depends_on", ()))
        self._arguments = (args, kwargs)
        substitute(self._arguments, self._add_if_parent)

    @property
    def name(self) -> str:
        return str(self.fields.get("name") or self.fields.get("task_type") or name_of(self.function))

    def options(self, **options: Unpack[Options]) -> Task[R]:
        """Change this task's options, and give it back."""
        _options.check(options)
        self._add_parents(options.pop("depends_on", ()))
        self.fields.update(options)
        return self

    def run(self) -> R:
        """Run it now, in this process, after the tasks that it depends on."""
        result: R = super().run()
        return result

    def call(self, name: str, xcom_push: bool | str | None = None, has_more_parents: bool = False) -> Call:
        """What runs for this task, under its name in a graph. `xcom_push` overrides the task's own."""
        if self.function is None:
            raise PacelineError(f"{name} is a {self.fields['task_type']} job, so it must be submitted")
        args, kwargs = self._arguments
        if self.parents:
            positions = {parent: ResultOf(position) for position, parent in enumerate(self.parents)}
            args, kwargs = substitute(
                self._arguments, lambda it: positions[it] if isinstance(it, Task | Job) else it
            )
        if xcom_push is None:
            xcom_push = self.fields.get("xcom_push")
        xcom_key = name if xcom_push is True else xcom_push or None
        has_parents = has_more_parents or bool(self.parents)
        return Call(self.function, args, kwargs, has_parents, xcom_key)

    def __repr__(self) -> str:
        return f"<Task {self.name}>"

    def _add_if_parent(self, argument: Any) -> None:
        if isinstance(argument, Task | Job):
            self.parents[argument] = None

    def _add_parents(self, given: Any) -> None:
        for parent in listed(given):
            parents = as_graph(parent).lasts if isinstance(parent, Graph | TaskFunction) else [parent]
            self.parents.update(dict.fromkeys(parents))


class TaskFunction(Generic[R]):
    """A function under `@task`. Calling it makes a `Task`; `function` is the plain one."""

    def __init__(self, function: Callable[..., R], options: Mapping[str, Any]) -> None:
        _options.check(options)
        functools.update_wrapper(self, function)
        self.function = function
        self.fields = dict(options)

    def __call__(self, *args: Any, **kwargs: Any) -> Task[R]:
        return Task(self.function, args, kwargs, self.fields)

    def options(self, **options: Unpack[Options]) -> TaskFunction[R]:
        """The same function, with these options on top of its own."""
        return TaskFunction(self.function, {**self.fields, **options})

    def __reduce__(self) -> tuple[Any, ...]:
        return TaskFunction, (self.function, {})


Work = Graph | TaskFunction[Any] | list[Any] | tuple[Any, ...]


@overload
def task(function: Callable[..., R], /, **options: Unpack[Options]) -> TaskFunction[R]: ...
@overload
def task(**options: Unpack[Options]) -> Callable[[Callable[..., R]], TaskFunction[R]]: ...
def task(function: Callable[..., R] | None = None, /, **options: Unpack[Options]) -> Any:
    """Make a function into one whose calls are tasks. Use it bare or with options."""
    _options.check(options)
    if function:
        return TaskFunction(function, options)
    return lambda function: TaskFunction(function, options)


def step(task_type: str, **fields: Any) -> Task[Any]:
    """A job of any type, with the API's fields, to take its place among tasks."""
    # A step may be submitted more than once, and an iterator such as `Path.glob` can be read only once.
    if isinstance(fields.get("items"), Iterator):
        fields["items"] = list(fields["items"])
    return Task(None, (), {}, {"task_type": task_type, **fields})


def as_graph(work: Work) -> Graph:
    """A task function stands for a call without arguments, and a list for its members side by side."""
    if isinstance(work, Graph):
        return work
    if isinstance(work, TaskFunction):
        return work()
    if not isinstance(work, list | tuple):
        raise TypeError(f"{work!r} is not a task; put @task on a function, and call it")
    parts = [as_graph(part) for part in work]
    firsts = [each for part in parts for each in part.firsts]
    lasts = [each for part in parts for each in part.lasts]
    return Graph(firsts, lasts)


def _parents_first(lasts: list[Task[Any]]) -> list[Task[Any]]:
    """These tasks and all that they need. It uses no recursion, because a chain may be very long."""
    ordered: dict[Task[Any], None] = {}
    entered: set[Task[Any]] = set()
    # A task is on the stack twice: first to have its parents added, and then to follow them.
    stack = [(last, False) for last in reversed(lasts)]
    while stack:
        each, are_parents_ordered = stack.pop()
        if are_parents_ordered:
            ordered[each] = None
        elif each not in ordered:
            if each in entered:
                raise PacelineError(f"the tasks make a cycle, through {each.name}")
            entered.add(each)
            stack.append((each, True))
            stack.extend((parent, False) for parent in reversed(each.parents) if isinstance(parent, Task))
    return list(ordered)


def name_of(function: object) -> str:
    """The name of a function, of the one in a `functools.partial`, or of a callable object's class."""
    inner = getattr(function, "func", function)
    return str(getattr(inner, "__name__", type(function).__name__))


def one_or_all(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else results
