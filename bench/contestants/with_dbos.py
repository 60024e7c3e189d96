import sqlite3
from contextlib import asynccontextmanager, closing

from dbos import DBOS, SetWorkflowID

from bench.contestants import is_postgres, kilobyte


@DBOS.step()
async def same(value):
    return value


@DBOS.step()
async def fetch():
    return kilobyte()


@DBOS.workflow()
async def approval():
    await same(None)
    await DBOS.set_event_async("waiting", True)
    answer = await DBOS.recv_async(timeout_seconds=3600)
    return await same(answer)


@DBOS.workflow()
async def many_steps(count):
    return len([await fetch() for _ in range(count)])


class Dbos:
    def __init__(self):
        self._started = {}

    async def park(self, id):
        self._started[id] = await self._start(id, approval)
        await DBOS.get_event_async(id, "waiting")

    async def answer(self, id, value):
        await DBOS.send_async(id, value)
        started = self._started.pop(id, None) or await DBOS.retrieve_workflow_async(id)
        return await started.get_result()

    async def steps(self, id, count):
        return await (await self._start(id, many_steps, count)).get_result()

    async def _start(self, id, *call):
        with SetWorkflowID(id):
            return await DBOS.start_workflow_async(*call)


@asynccontextmanager
async def opened(store):
    """Tuned in its favour: WAL on SQLite, and waits of a millisecond in place of its defaults."""
    config = {"name": "bench", "log_level": "ERROR", "notification_coalesce_sec": 0.001}
    if not is_postgres(store):
        with closing(sqlite3.connect(store)) as database:
            database.execute("PRAGMA journal_mode=WAL")
        config["notification_listener_polling_interval_sec"], store = 0.001, f"sqlite:///{store}"
    DBOS(config={**config, "system_database_url": store, "enable_otlp": False})
    DBOS.launch()
    yield Dbos()
