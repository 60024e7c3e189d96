"""`tarry.follow`: the log of every run, for a projection of your own."""

import os
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Self

from tarry_bridge.wire.replies import Event
from tarry_domain.errors import InvalidRequest, Misconfigured
from tarry_domain.events import BY_TOPIC


class LoggedEvent(Event):
    position: int
    """In the whole log. Positions rise in commit order, and may have gaps."""
    tenant: str
    run_id: str
    program: str
    copied: bool
    """A fork's copy of an event of another run. What it tells of did not happen again."""


class Following:
    """Iterate over it for `LoggedEvent`s. A second loop goes on from where the first ended."""

    def __init__(
        self,
        store: str,
        after: int,
        hash: str | None,
        topics: list[str],
        live: bool,
        key: str | None = None,
    ) -> None:
        from tarry_projections.feed import Feed
        from tarry_store.address import open_database
        from tarry_store.log import EventLog

        self._database, self._is_closed = open_database(store, serve=False, key=key), False
        try:
            self._feed = Feed(EventLog(self._database), after, topics, live=live)
            self._feed.check_place(hash)
        except BaseException:
            self._database.close()
            raise
        self._views = iter(self._feed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._is_closed = True
        self.stop()
        self._database.close()

    def __iter__(self) -> Self:
        if self._is_closed:
            raise Misconfigured("the log is closed: follow it inside the `with` block")
        self._views = iter(self._feed)
        return self

    def __next__(self) -> LoggedEvent:
        return LoggedEvent.model_validate(next(self._views))

    def stop(self) -> None:
        """End the iteration, from any thread."""
        self._feed.stopped.set()


def follow(
    store: str | os.PathLike[str],
    *,
    after: int | None = 0,
    after_hash: str | None = None,
    types: str | Iterable[str] | None = None,
    live: bool = True,
    encryption_key: str | None = None,
) -> Following:
    """Read the events of all tenants' runs after a position, in commit order. It blocks.

    `after_hash` is that event's hash, which shows that the store has not been restored since.
    `types` picks events, such as `pause.resumed`. Unless `live`, it ends at the log's present end.
    """
    topics = [_known(name) for name in ([types] if isinstance(types, str) else types or ())]
    after = 0 if after is None else after
    if type(after) is not int or not 0 <= after < 2**62:
        raise InvalidRequest(f"after must be an event's position, not {after!r}", field="after")
    key = encryption_key or os.environ.get("TARRY_ENCRYPTION_KEY") or None
    return Following(os.fspath(store), after, after_hash, topics, live, key)


def _known(name: str) -> str:
    if name not in BY_TOPIC:
        near = get_close_matches(str(name), BY_TOPIC, cutoff=0)
        message = f"there is no event type {name!r}; the nearest are {', '.join(near)}"
        raise InvalidRequest(message, field="types")
    return name
