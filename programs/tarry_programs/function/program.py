"""An async function, declared as a program."""

import inspect
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from tarry_domain import commands as c
from tarry_domain.errors import InvalidRequest, Misconfigured, Unserializable
from tarry_domain.run import Run
from tarry_domain.values import Json
from tarry_programs.function.context import Context
from tarry_programs.function.inputs import kept, received
from tarry_programs.function.pending import Pending
from tarry_programs.function.planner import CoroutinePlanner
from tarry_programs.program import Mismatch, Planner, Program
from tarry_programs.shapes import ANYTHING, Shape, annotation, plain, returned_by, shape_of


class Function(Program):
    kind = "function"

    def __init__(
        self,
        body: Callable[..., Any],
        name: str,
        version: str,
        time_limit: float | None,
        asks: bool,
        find: Callable[[str], Program],
    ) -> None:
        """`find` gives the newest version of a program."""
        self._asks, self._find = asks, find
        self.body, self.name, self.version, self.time_limit = body, name, version, time_limit
        self.description = inspect.getdoc(body) or ""
        signature = inspect.signature(body)
        if not inspect.iscoroutinefunction(body) or not any(_takes(signature, n) for n in (1, 2)):
            raise Misconfigured(f"declare it as `async def {name}(ctx, input)`, or with ctx alone")
        self._input = list(signature.parameters.values())[:2][-1] if _takes(signature, 2) else None

    @cached_property
    def _input_shape(self) -> Shape:
        """Resolved on first use, since the annotation may name a class declared further down."""
        return shape_of(annotation(self.body, self._input.name)) if self._input else ANYTHING

    def check_input(self, value: Json) -> None:
        self._arguments(value)

    def check_whole_input(self, value: Json, packed: Json) -> None:
        self._arguments(value, packed)

    def example_input(self) -> Json:
        fields = getattr(self._input_shape.annotation, "model_fields", {})
        return {name: field.examples[0] for name, field in fields.items() if field.examples}

    def planner(self, run: Run) -> Planner:
        if run.start.definition is not None:
            raise Mismatch("the run began as an adopted graph, and its program is now a function")
        validate = partial(self._arguments, run.start.input, run.start.packed)
        try:
            arguments = validate()
        except InvalidRequest as error:
            raise Mismatch(f"the run's input no longer fits: {error}") from None

        async def main(planner: CoroutinePlanner) -> c.Complete:
            shape = self._input_shape
            given = [kept(planner, "input", shape, it, lambda: validate()[0]) for it in arguments]
            output = await self.body(Context(planner, self._asks, self._continuation), *given)
            if isinstance(output, Pending):
                raise output.forgotten()
            return _completion(output, returned_by(self.body), is_child=bool(run.start.ancestors))

        return CoroutinePlanner(run, main)

    def _continuation(self, value: Json, packed: Json) -> c.Continue:
        newest = self._find(self.name)
        what = f"it cannot continue as version {newest.version}"
        if not isinstance(newest, Function):
            raise Mismatch(f"{what}, which is no longer a function")
        try:
            newest.check_whole_input(value, packed)
        except InvalidRequest as error:
            raise Mismatch(f"{what}, which does not take the input: {error}") from None
        return c.Continue(value, packed, newest.version)

    def _arguments(self, value: Json, packed: Json = None) -> tuple[Any, ...]:
        if self._input is None or (value is None and self._input.default is not self._input.empty):
            return ()
        return (received(self._input_shape, value, packed),)


def _completion(output: Any, shape: Shape, is_child: bool) -> c.Complete:
    """Callers get JSON. A parent also gets what that leaves out."""
    if shape.annotation is Any:
        return c.Complete(plain(output, "output"))
    try:
        as_json = shape.to_json(output, "output")
    except Unserializable:
        packed = shape.packed(output, "output")
        return c.Complete(packed, packed if is_child else None)
    return c.Complete(as_json, shape.result_to_json(output, "output").packed if is_child else None)


def _takes(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*[None] * count)
    except TypeError:
        return False
    return True
