"""Fills a store with copies of a parked run: `python -m bench.copies STORE COUNT`.

They have the events that a real one has, and go on as it would. This is many times quicker than
starting each.
"""

import asyncio
import json
import secrets
import sys
import time
from contextlib import closing
from dataclasses import replace
from tempfile import TemporaryDirectory

from bench.contestants.with_tarry import opened
from bench.scale import USERS
from tarry_domain import events as e
from tarry_domain.names import stream_of, token_for
from tarry_projections.queries.reader import projector_of
from tarry_store.address import open_database
from tarry_store.database import chunks
from tarry_store.log import EventLog, chain
from tests.harness.stores import log_of, writable


async def parked_in(store):
    async with opened(store) as system:
        await system.park("original")
    with log_of(store) as log:
        return log.read(stream_of("local", "original"))


def copy_of(records, number):
    id, seed, at = f"run-{number}", secrets.token_hex(16), round(time.time(), 6)
    who = {"tenant": "local", "user": f"user-{number % USERS}", "session": "bench"}
    stream = stream_of(who["tenant"], id)
    changes = {
        e.RunStarted: {"id": id, "seed": seed, "identity": who},
        e.PauseRequested: {"token": token_for(stream, seed, 0)},
    }
    for record in records:
        event = replace(record.event, **changes.get(type(record.event), {}))
        yield replace(record, stream=stream, at=at, event=event, by=record.by and who)


def fill(store, count):
    with TemporaryDirectory() as folder:
        records = asyncio.run(parked_in(f"{folder}/original.db"))
    with closing(writable(open_database(store))) as database:
        projector, began = projector_of(EventLog(database)), time.perf_counter()
        for numbers in chunks(range(count), 5000):
            database.append([row for n in numbers for row in chain(copy_of(records, n), "")])
        projector.rebuild()
    return {"copied_s": time.perf_counter() - began}


if __name__ == "__main__":
    print(json.dumps(fill(sys.argv[1], int(sys.argv[2]))))
