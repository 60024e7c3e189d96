"""An application: the programs that a process can run."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, overload

from tarry.adopting import AdoptsAgents
from tarry.agents import DeclaresAgents
from tarry.scheduling import DeclaresSchedules
from tarry.workflows import DeclaresWorkflows
from tarry_domain.errors import Misconfigured
from tarry_domain.values import Duration, optional_seconds
from tarry_inbox.channels.hooks import Hook
from tarry_inbox.people.listing import Listing, LookUp, listing_of
from tarry_inbox.people.person import Person
from tarry_programs.catalog import Catalog
from tarry_programs.function.program import Function
from tarry_programs.handles import Handles
from tarry_programs.retry import OnFailure, asks_on_failure

_H = TypeVar("_H", bound=Hook)
_P = TypeVar("_P", bound=Mapping[str, Iterable[Person]] | LookUp)
_F = TypeVar("_F", bound=Callable[..., Any])


class App(AdoptsAgents, DeclaresAgents, DeclaresSchedules, DeclaresWorkflows):
    """Declare programs on it, then pass it to `tarry.open` or `tarry serve`."""

    def __init__(self) -> None:
        catalog = Catalog()
        AdoptsAgents.__init__(self, catalog)
        DeclaresAgents.__init__(self, catalog)
        DeclaresSchedules.__init__(self, catalog)
        DeclaresWorkflows.__init__(self, catalog)
        self._hooks: dict[str, Hook] = {}
        self._people: Listing | LookUp | None = None
        self.handles = Handles()

    def people(self, source: _P) -> _P:
        """Say who holds which role and how each person is reached, for mail and Slack.

        Give each tenant's list of `Person`, or decorate a sync or async function that takes a
        tenant and returns its list. That is called for each message and each click.
        """
        if self._people is not None:
            raise Misconfigured("this application's people are listed already")
        if isinstance(source, Mapping):
            self._people = listing_of(source)
        elif callable(source):
            self._people = source
        else:
            raise Misconfigured('app.people takes {"TENANT": [tarry.Person(…)]}, or a function')
        return source

    def notify(self, hook: _H) -> _H:
        """Have a sync or async function called with a `Notice`, at least once for each.

        If it raises, it is called again later, also after a restart.
        """
        if self._hooks.setdefault(hook.__name__, hook) is not hook:
            raise Misconfigured(f"two notification hooks are named {hook.__name__!r}")
        return hook

    def around_step(self, hook: _F) -> _F:
        """Run a generator function, or a context manager's, around each step, on its thread.

        It is given what `current_step()` returns. Use it for sessions, connections and scopes.
        """
        self._catalog.step_hooks.add(hook)
        return hook

    @overload
    def function(self, name: _F, /) -> _F: ...

    @overload
    def function(
        self,
        name: str | None = None,
        *,
        version: str | int = "1",
        timeout: Duration | None = None,
        private: bool = False,
        on_failure: OnFailure = "fail",
    ) -> Callable[[_F], _F]: ...

    def function(
        self,
        name: Any = None,
        *,
        version: str | int = "1",
        timeout: Duration | None = None,
        private: bool = False,
        on_failure: OnFailure = "fail",
    ) -> Any:
        """Declare `async def f(ctx, input)` as a program.

        New runs get the highest `version`, and each keeps the one it began with. `timeout` limits
        a run's time, not counting while it is paused. Only other programs start a `private` one.
        `on_failure` is for those of its steps that do not say.
        """
        if callable(name):
            return self.function()(name)

        def declare(body: _F) -> _F:
            limit = optional_seconds(timeout, "timeout")
            asks, find = asks_on_failure(on_failure), self._catalog.find
            program = Function(body, name or body.__name__, str(version), limit, asks, find)
            self._catalog.add(program, private)
            body.tarry_program = program  # type: ignore[attr-defined]
            return body

        return declare
