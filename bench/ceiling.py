"""How many events a second one log takes when no runs are behind it: `python -m bench.ceiling`."""

import multiprocessing
import time
import uuid
from contextlib import closing

from tarry_domain.events import Record, StepCompleted
from tarry_store.address import open_database
from tarry_store.codec import encode
from tests.harness.servers import Postgres

WRITERS, SECONDS = 3, 3


def write(store, batch):
    with closing(open_database(store)) as database:
        database.node = "every writer"  # as if each owned the partitions that it writes to
        row, written = (
            encode(Record("", 1, time.time(), StepCompleted("1", "s", result="x" * 100)), ""),
            0,
        )
        end = time.monotonic() + SECONDS
        while time.monotonic() < end:
            stream = uuid.uuid4().hex[:24]
            database.append([row._replace(stream=stream, version=n) for n in range(batch)])
            written += batch
        return written / SECONDS


if __name__ == "__main__":
    with Postgres() as postgres, multiprocessing.Pool(WRITERS) as writers:
        for batch in (1, 32):
            with closing(open_database(store := postgres.new_database())) as database:
                database.execute("UPDATE tarry_partitions SET node = 'every writer'")
            rates = sorted(
                sum(writers.starmap(write, [(store, batch)] * WRITERS)) for _ in range(3)
            )
            print(f"{WRITERS} writers, {batch} events a commit: {rates[1]:,.0f} events a second")
