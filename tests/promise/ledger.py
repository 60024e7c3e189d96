"""The world outside the store: what steps really did. No crash takes any of it back."""

import asyncio
from dataclasses import dataclass

import tarry

SECRET = "smtp.internal:25"


@dataclass(frozen=True)
class Entry:
    item: str
    amount: int | None
    key: str
    """The step's idempotency key."""
    once: bool


class Ledger:
    def __init__(self, power, mail_is_down):
        self._power, self.mail_is_down = power, mail_is_down
        self.entries = []
        self.given_back = []
        """Items, each with its undo's key."""
        self.invitations = {}

    async def pay(self, item, amount, once):
        await self._alive()
        self.entries.append(Entry(item, amount, tarry.current_step().key, once))
        self._power.after_effect()
        await self._alive()
        return item

    def fail_at_first(self):
        if tarry.current_step().attempt == 1:
            raise OSError(f"{SECRET} is down")

    async def give_back(self, item):
        await self._alive()
        self.given_back.append((item, tarry.current_step().key))
        self._power.after_effect()
        await self._alive()

    async def invite(self, name, key):
        await self._alive()
        self.invitations.setdefault(name, tarry.current_step().link(key).rpartition("/")[2])

    async def mail(self):
        if self.mail_is_down:
            raise OSError(f"{SECRET} is down")

    async def _alive(self):
        """A dead node's steps get no further, though it takes a moment to clear them away."""
        if self._power.is_off:
            await asyncio.Event().wait()
