"""The pykka actor: a live run's thread, and the only writer of its log."""

from collections.abc import Callable
from types import TracebackType

import pykka

from tarry_actors.driver import Driver
from tarry_actors.orders import Outcome, Turn
from tarry_domain.errors import TarryError


class RunActor(pykka.ThreadingActor):
    """Reports an outcome for each turn. After one that is `resting` or failed, it has stopped."""

    use_daemon_thread = True

    def __init__(self, driver: Driver, report: Callable[[Outcome], None]) -> None:
        super().__init__()
        self._driver, self._report = driver, report

    def on_receive(self, message: Turn) -> None:
        try:
            outcome = self._driver.take(message)
        except TarryError as error:
            outcome = Outcome(error=error)
        except Exception:
            raise
        except BaseException as error:  # pykka would stop every actor in the process for this
            raise RuntimeError(f"{type(error).__name__} in a run's actor") from error
        if outcome.resting or outcome.error:
            self.stop()
        self._report(outcome)

    def on_failure(
        self,
        exception_type: type[BaseException] | None,
        exception_value: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        assert isinstance(exception_value, Exception)
        self._report(Outcome(error=exception_value))
