"""The pykka actor of a live run: the only writer of its log."""

from collections.abc import Callable
from functools import partial
from types import TracebackType

from tarry_actors.crew import Crew
from tarry_actors.driver import Driver, Taking
from tarry_actors.orders import Outcome, Turn
from tarry_actors.runtime import CrewActor
from tarry_domain.errors import CorruptRecord, Unavailable


class RunActor(CrewActor):
    """Reports an outcome for each turn. After one that is `resting` or failed, it has stopped."""

    def __init__(self, crew: Crew, driver: Driver, report: Callable[[Outcome], None]) -> None:
        super().__init__(crew)
        self._driver, self._report = driver, report
        self._taking: Taking | None = None

    def on_receive(self, message: Turn | Exception | None) -> None:
        """A turn; or word of the commit that it waits for, which is None if that went well."""
        try:
            if isinstance(message, Turn):
                if self._driver.must_read(message):
                    self.crew.before_read()
                self._taking, message = self._driver.take(message), None
            assert self._taking is not None
            rows = self._taking.throw(message) if message else next(self._taking)
        except StopIteration as end:
            self._end(end.value)
        except (Unavailable, CorruptRecord) as error:
            self._end(Outcome(error=error))
        except Exception:
            raise
        except BaseException as error:  # pykka would stop every actor in the process for this
            raise RuntimeError(f"{type(error).__name__} in a run's actor") from error
        else:
            self.crew.commit(rows, self.actor_ref.tell)

    def on_failure(
        self,
        exception_type: type[BaseException] | None,
        exception_value: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        assert isinstance(exception_value, Exception)
        self.crew.report(partial(self._report, Outcome(error=exception_value)))

    def _end(self, outcome: Outcome) -> None:
        if outcome.resting or outcome.error:
            self.stop()
        self.crew.report(partial(self._report, outcome))
