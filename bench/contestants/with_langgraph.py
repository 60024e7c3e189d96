from contextlib import asynccontextmanager
from typing import Annotated, Any, TypedDict

from langgraph.channels.delta import DeltaChannel
from langgraph.checkpoint.postgres.aio import AsyncPostgresSaver
from langgraph.checkpoint.sqlite.aio import AsyncSqliteSaver
from langgraph.graph import END, START, StateGraph
from langgraph.types import Command, interrupt
from psycopg.rows import dict_row
from psycopg_pool import AsyncConnectionPool

from bench.contestants import is_postgres, kilobyte


class Value(TypedDict):
    value: Any


class Results(TypedDict):
    # Its delta channel, which stores each result once. The default stores the whole list each step.
    results: Annotated[
        list, DeltaChannel(lambda old, writes: [*old, *(x for w in writes for x in w)])
    ]
    wanted: int


async def same(state):
    return state


async def ask(state):
    return {"value": interrupt(None)}


async def fetch(state):
    return {"results": [kilobyte()]}


async def more(state):
    return "fetch" if len(state["results"]) < state["wanted"] else END


class LangGraph:
    def __init__(self, saver):
        approval = StateGraph(Value).add_sequence([("first", same), ("ask", ask), ("last", same)])
        self._approval = approval.add_edge(START, "first").compile(saver)
        loop = StateGraph(Results).add_node(fetch).add_conditional_edges("fetch", more)
        self._loop = loop.add_edge(START, "fetch").compile(saver)

    async def park(self, id):
        await self._run(self._approval, id, {"value": None})

    async def answer(self, id, value):
        return (await self._run(self._approval, id, Command(resume=value)))["value"]

    async def steps(self, id, count):
        return len((await self._run(self._loop, id, {"wanted": count}))["results"])

    async def _run(self, graph, id, given):
        config = {"recursion_limit": 10_000, "configurable": {"thread_id": id}}
        return await graph.ainvoke(given, config, durability="sync")


@asynccontextmanager
async def opened(store):
    options = {"row_factory": dict_row, "autocommit": True, "prepare_threshold": 0}
    on_postgres = is_postgres(store)
    async with (
        AsyncConnectionPool(store, kwargs=options, max_size=20, open=False)
        if on_postgres
        else AsyncSqliteSaver.from_conn_string(store)
    ) as resource:
        saver = AsyncPostgresSaver(resource) if on_postgres else resource
        await saver.setup()
        yield LangGraph(saver)
