"""Cursors, capped counts, and the indexes that keep pages quick however many pauses wait."""

import asyncio
import random
import threading

import pytest

import tarry
from tarry.errors import InvalidPage
from tarry_projections.projector import Projector
from tarry_projections.queries.reader import projector_of
from tests.harness.stores import assert_rebuild_changes_nothing, log_of

ANN = tarry.Identity("local", "ann", "s", roles=["a", "b"])
TERMS = [
    {},
    {"approvers": ["role:a"]},
    {"approvers": ["role:a", "role:b"], "quorum": 2},
    {"approvers": ["role:b"], "exclude_requester": True},
    {"approvers": ["role:c"]},
]


async def walked(list_them, name, **options):
    found, cursor = [], None
    while True:
        page = await list_them(page_size=4, cursor=cursor, **options)
        found += [row[name] for row in page]
        if (cursor := page.next_cursor) is None:
            return found


async def test_the_indexes_agree_with_the_pauses_as_they_come_and_go(store, clock):
    chance = random.Random(1)
    async with tarry.open(None, store, clock=clock) as client:
        ann = client.acting_as(ANN)
        for number in range(60):
            clock.advance(chance.choice([0, 0.25, 3, 100, 9000, 400_000]))
            await chance.choice([ann, client]).request("await_input", **chance.choice(TERMS))
            if number % 3 == 2 and (mine := await ann.pauses(mine=True)):
                await ann.resume(chance.choice(mine.snapshots).token)
            if number % 6:
                continue
            every = (await ann.pauses(page_size=200)).snapshots
            by_filter = await ann.pauses(mine=True, run_ids=[it.run_id for it in every])
            expected = [it.token for it in by_filter]
            assert await walked(ann.pauses, "token", mine=True, count_up_to=0) == expected
            assert await walked(ann.pauses, "token") == [it.token for it in every]
            second = await ann.pauses(mine=True, page=2, page_size=3)
            assert ([it.token for it in second], second.total_rows) == (
                expected[3:6],
                len(expected),
            )
            (figures,) = (await client.call("overview.get"))["tenants"]
            median = every[::-1][(len(every) - 1) // 2].paused_at.timestamp()
            assert figures["median_wait"] == pytest.approx(clock.now() - median)
        assert 4 < len(expected) < len(every)
    with log_of(store) as log:
        assert_rebuild_changes_nothing(log)


@pytest.mark.parametrize("filters", [{}, {"mine": True}, {"since": 1}])
async def test_a_count_stops_where_it_is_told_to(client, filters):
    for _ in range(5):
        await client.request("await_input")
    for up_to, total, is_capped in [(None, 5, False), (5, 5, False), (4, 4, True), (0, 0, True)]:
        page = await client.pauses(count_up_to=up_to, **filters)
        assert (len(page), page.total_rows, page.total_is_capped) == (5, total, is_capped)


async def test_a_cursor_keeps_its_place_as_runs_are_added(client):
    for id in "abcde":
        await client.request("await_input", id=id)
    first = await client.runs(page_size=2)
    await client.request("await_input", id="f")
    assert [run.id for run in await client.runs(cursor=first.next_cursor)] == ["c", "b", "a"]
    for cursor in ("x", "1.5_2", "9" * 30, "1; DROP"):
        with pytest.raises(InvalidPage, match="cursor"):
            await client.runs(cursor=cursor)
    with pytest.raises(InvalidPage):
        await client.pauses(cursor=first.next_cursor)


async def test_a_projector_that_is_always_overtaken_still_returns(sqlite):
    async with tarry.open(None, sqlite) as client:
        await client.request("await_input")
    with log_of(sqlite) as log:
        slow, quick, losses = projector_of(log), projector_of(log), []
        rows = log.rows(log.follow(0, 1)[0][1].stream)
        log.database.execute("UPDATE tarry_view_positions SET notification_id = 0")
        save = slow._save

        def overtaken(batch, statements):
            assert not losses, "it went on to events that came after it was called"
            quick.rebuild()
            log.database.append([row._replace(stream="f" * 24) for row in rows])
            losses.append(batch.end)
            return save(batch, statements)

        slow._save = overtaken
        slow.catch_up()
        assert losses == [slow.position()] and slow.position() < log.head()


async def test_queries_that_wait_together_share_a_catch_up(client, monkeypatch):
    pause, calls, go = await client.request("await_input"), [], threading.Event()
    catch_up = Projector.catch_up

    def held_up(self):
        calls.append(go.wait(30))
        return catch_up(self)

    monkeypatch.setattr(Projector, "catch_up", held_up)
    pages = [asyncio.create_task(client.pauses()) for _ in range(30)]
    await asyncio.sleep(0)  # one turn of the loop, in which each reaches the queue
    go.set()
    assert {page.snapshots[0].token for page in await asyncio.gather(*pages)} == {pause.token}
    assert len(calls) < 5
