"""How the nodes that share a store agree on who owns which partitions."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Share:
    owned: frozenset[int]
    fair: int
    """How many this node should own."""
    unowned: int
    willing: int
    """How many nodes take partitions."""
    now: float
    """By the database's clock."""


class Leases(Protocol):
    """One node's. Every method blocks; use it from one thread at a time."""

    seconds: float

    def join(self) -> None: ...

    def renew(self, *, leaving: bool = False) -> Share: ...

    def claim(self, count: int, *, lapsed_too: bool = True) -> frozenset[int]: ...

    def release(self, partitions: Collection[int]) -> None: ...

    def leave(self) -> None: ...

    def close(self) -> None: ...
