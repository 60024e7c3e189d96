"""Ids, streams and tokens.

A stream is the fixed-width name of a run's log. It holds none of the user's text, so it is safe in
subjects and cheap in indexes. Its first byte comes from the id of the family's root, which keeps a
run and its descendants in one partition, on one node. A token starts with its run's stream, so an
answer finds its run with no look-up.
"""

import re
from functools import lru_cache

from tarry_domain.errors import InvalidRequest, PauseNotFound
from tarry_domain.values import digest

PARTITIONS = 64
MAX_NAME = 200
STREAM_WIDTH = 24
SCHEDULE = "tarry.schedule"
"""The program of the runs that keep schedules. Lists of runs leave them out."""

_CHILD_MARK = "~"
_TOKEN = re.compile(r"[0-9a-f]{36}")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def checked_name(name: object, field: str, limit: int = MAX_NAME) -> str:
    """Any printable text of bounded length."""
    if not isinstance(name, str) or not name:
        raise InvalidRequest(f"{field} must be text, and not empty", field=field)
    if len(name) > limit:
        raise InvalidRequest(f"{field} is longer than {limit} characters", field=field)
    if _UNPRINTABLE.search(name):
        raise InvalidRequest(f"{field} holds a control character", field=field)
    return name


@lru_cache(maxsize=256)
def stream_of(tenant: str, run_id: str) -> str:
    root = run_id.partition(_CHILD_MARK)[0]
    return digest([tenant, root], 1) + digest([tenant, run_id], 11)


def partition_of(stream: str) -> int:
    return int(stream[:2], 16) % PARTITIONS


def child_id(parent_id: str, seed: str, entry: str) -> str:
    return parent_id.partition(_CHILD_MARK)[0] + _CHILD_MARK + digest([seed, "child", entry])


def id_beside(run_id: str, suffix: str) -> str:
    """For a run that is no child of this one, but must be on its node."""
    return run_id + _CHILD_MARK + suffix


def same_family(run_id: str, other_id: str) -> bool:
    return run_id.partition(_CHILD_MARK)[0] == other_id.partition(_CHILD_MARK)[0]


def token_for(stream: str, seed: str, number: int) -> str:
    return stream + digest([seed, "pause", number], 6)


def stream_of_token(token: str) -> str:
    if not _TOKEN.fullmatch(token):
        raise no_such_pause(token)
    return token[:STREAM_WIDTH]


def no_such_pause(token: str) -> PauseNotFound:
    return PauseNotFound(f"there is no pause with the token {token[:MAX_NAME]!r}")
