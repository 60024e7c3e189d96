"""An async function, declared as a program."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

from tarry_domain.errors import InvalidRequest, Misconfigured
from tarry_domain.run import Run
from tarry_domain.values import Json
from tarry_programs.function.context import Context
from tarry_programs.function.planner import CoroutinePlanner
from tarry_programs.program import Mismatch, Planner, Program
from tarry_programs.shapes import ANYTHING, Shape, annotation, plain, returned_by, shape_of


class Function(Program):
    kind = "function"

    def __init__(
        self, body: Callable[..., Any], name: str, version: str, time_limit: float | None
    ) -> None:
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

    def example_input(self) -> Json:
        fields = getattr(self._input_shape.annotation, "model_fields", {})
        return {name: field.examples[0] for name, field in fields.items() if field.examples}

    def planner(self, run: Run) -> Planner:
        try:
            arguments = self._arguments(run.start.input)
        except InvalidRequest as error:
            raise Mismatch(f"the run's input no longer fits: {error}") from None

        async def main(planner: CoroutinePlanner) -> Json:
            output = await self.body(Context(planner), *arguments)
            shape = returned_by(self.body)
            return plain(output, "output") if shape is ANYTHING else shape.to_json(output, "output")

        return CoroutinePlanner(run, main)

    def _arguments(self, value: Json) -> tuple[Any, ...]:
        if self._input is None or (value is None and self._input.default is not self._input.empty):
            return ()
        return (self._input_shape.from_json(value, "input"),)


def _takes(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*[None] * count)
    except TypeError:
        return False
    return True
