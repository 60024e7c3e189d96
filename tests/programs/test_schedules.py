from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tarry
import tarry.testing
from tarry.errors import InvalidRequest, Misconfigured, NotPausable, ScheduleNotFound, ScopeMismatch
from tarry.settings import Settings
from tarry_programs.schedule.cron import Cron
from tarry_store.address import open_database
from tests.harness.waiting import eventually
from tests.promise.stage import Crash, Power

HOUR = 3600
MORNING = datetime(2027, 1, 4, 8, 30, tzinfo=UTC)


def hourly(cron="0 * * * *", waits=False, **options):
    app = tarry.App()

    @app.function(private=True)
    async def report(ctx, kind: str = "plain"):
        if waits:
            await ctx.pause("approval_required")
        return kind

    if cron:
        app.schedule(report, cron, **options)
    return app


async def fired(client, **filters):
    runs = await client.runs(page_size=200, **filters)
    return [run.metadata["scheduled_for"][11:16] for run in reversed(runs.runs)]


async def down_for(client, seconds, app=None):
    await client._process.aclose()
    client._clock.advance(seconds)
    await client.restart(app)
    await client.settle()


async def test_each_firing_starts_one_run():
    async with tarry.testing.open(hourly(input="full"), now=MORNING) as client:
        assert await fired(client) == []
        await client.advance(2 * HOUR)
        await client.restart()
        await client.advance(HOUR)
        (schedule,), runs = await client.schedules(), await client.runs()

        assert await fired(client, metadata={"schedule": "report"}) == ["09:00", "10:00", "11:00"]
        assert {(run.output, run.parent_id) for run in runs} == {("full", None)}
        assert (schedule.last.run_id, schedule.next_at.hour) == (runs[0].id, 12)
        assert (await client.call("tasks/search"))["total_size"] == 3
        (figures,) = (await client.call("overview.get"))["tenants"]
        assert sum(figures["statuses"].values()) == 3


@pytest.mark.parametrize(
    ("missed", "made_up"),
    [("last", ["11:00"]), ("all", ["09:00", "10:00", "11:00"]), ("skip", [])],
)
async def test_missed_firings(missed, made_up):
    async with tarry.testing.open(hourly(missed=missed), now=MORNING) as client:
        await down_for(client, 3 * HOUR)
        assert await fired(client) == made_up
        await down_for(client, HOUR / 2 + 20)
        assert await fired(client) == [*made_up, "12:00"]


@pytest.mark.parametrize(
    ("overlap", "statuses"),
    [
        ("allow", ["paused_checkpoint", "paused_checkpoint"]),
        ("skip", ["paused_checkpoint"]),
        ("cancel", ["paused_checkpoint", "cancelled"]),
    ],
)
async def test_overlapping_firings(overlap, statuses):
    async with tarry.testing.open(hourly(waits=True, overlap=overlap), now=MORNING) as client:
        await client.advance(2 * HOUR)
        assert [run.status for run in await client.runs()] == statuses
        assert bool((await client.schedules())[0].last.skipped) == (overlap == "skip")

        await client.resume_many([it.token for it in await client.pauses()], "approve")
        await client.advance(HOUR)
        assert (await fired(client))[-1] == "11:00"


@pytest.mark.parametrize(
    ("cron", "day", "hours", "in_utc"),
    [
        ("30 2 * * *", "2027-03-27", 48, ["01:30", "01:00"]),
        ("30 2 * * *", "2027-10-30", 72, ["00:30", "00:30", "01:30"]),
        ("0 30 2 * * *", "2027-10-30", 72, ["00:30", "00:30", "01:30"]),
        ("30 * * * *", "2027-10-31", 3, ["00:30", "01:30", "02:30"]),
    ],
)
async def test_when_the_clocks_change(cron, day, hours, in_utc):
    now = datetime.fromisoformat(day).replace(tzinfo=UTC)
    async with tarry.testing.open(hourly(cron, tz="europe/berlin"), now=now) as client:
        for _ in range(hours * 3 // 4):
            await client.advance(timedelta(minutes=80))
        await client.advance(now + timedelta(hours=hours) - client.now)
        assert await fired(client) == in_utc


@given(
    st.sampled_from(["30 2 * * *", "*/20 * * * *", "0,30 1-3 * * *", "@weekly"]),
    st.sampled_from(["2027-03-28", "2027-10-31"]),
    st.integers(0, 4 * HOUR),
)
def test_the_times_do_not_depend_on_where_one_looks_from(expression, day, offset):
    cron = Cron(expression, "Europe/Berlin")
    midnight = datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp()
    times = [cron.next(midnight - 8 * 24 * HOUR)]
    while times[-1] <= (now := midnight + offset):
        times.append(cron.next(times[-1]))

    assert (cron.last(0, now), cron.next(now)) == tuple(times[-2:])


async def test_a_clock_that_is_set_back_repeats_nothing():
    async with tarry.testing.open(hourly(), now=MORNING) as client:
        await client.advance(2 * HOUR)
        client._clock._now -= 2 * HOUR
        await client.restart(hourly("0 */1 * * *"))
        await client.advance(3 * HOUR)
        assert await fired(client) == ["09:00", "10:00", "11:00"]


async def test_a_hold_skips_firings_and_never_times_out():
    async with tarry.testing.open(hourly(missed="all"), now=MORNING, max_park=60) as client:
        held = await client.pause_schedule("report", "the audit")
        assert (held.held, held.next_at, held.hold.payload["note"]) == (True, None, "the audit")
        await client.advance(2 * HOUR)
        await client.restart()
        for end in (client.resume(held.hold.token, "reject"), client.cancel(held.run_id)):
            with pytest.raises(InvalidRequest, match="a schedule does not end"):
                await end

        assert not (await client.release_schedule("report")).held
        await client.advance(HOUR)
        assert await fired(client) == ["11:00"]


async def test_a_deploy_changes_it_from_then_on():
    async with tarry.testing.open(hourly("0 0 1 1 *"), now=MORNING) as client:
        await down_for(client, HOUR, hourly("15 * * * *"))
        await client.advance(HOUR)
        assert await fired(client) == ["10:15"]

        await client.restart(hourly(None))
        await client.advance(2 * HOUR)
        assert (await fired(client), await client.schedules()) == (["10:15"], [])
        await client.restart(hourly("15 * * * *", missed="skip"))
        await client.advance(HOUR)
        assert await fired(client) == ["10:15", "13:15"]


async def test_it_belongs_to_its_identity():
    owner = tarry.Identity("acme", "robot", "cron")
    async with tarry.testing.open(hourly(identity=owner), now=MORNING) as client:
        ann = client.acting_as(tarry.Identity("acme", "ann", "s"))
        stranger = client.acting_as(tarry.Identity("other", "robot", "cron"))
        await client.advance(HOUR)

        assert (await ann.runs())[0].identity == owner.triple
        assert (len(await ann.schedules()), await stranger.schedules()) == (1, [])
        with pytest.raises(ScopeMismatch):
            await ann.pause_schedule("report")
        with pytest.raises(ScheduleNotFound):
            await stranger.pause_schedule("report")
        with pytest.raises(ScheduleNotFound, match="did you mean 'report'"):
            await client.pause_schedule("reports")

        await client.restart(hourly(identity=tarry.Identity("acme", "ann", "cron")))
        with pytest.raises(ScopeMismatch, match="the schedule's owner"):
            await client.acting_as(owner).pause_schedule("report")
        assert (await ann.pause_schedule("report")).held
        with pytest.raises(NotPausable, match="held already"):
            await ann.pause_schedule("report")
        with pytest.raises(InvalidRequest, match="cannot be forked"):
            await client.fork("tarry.schedule.report", tenant="acme")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"cron": "every day"}, "wrong number of fields"),
        ({"cron": "61 * * * *"}, "bad minute"),
        ({"cron": "0 0 30 2 *"}, "bad day-of-month"),
        ({"cron": "0 0 */31 2 1#5"}, "never fires"),
        ({"cron": "*/90 * * * *"}, "past its field's end"),
        ({"tz": "Berlin"}, "did you mean 'Europe/Berlin'"),
        ({"tz": "../etc/passwd"}, "no time zone"),
        ({"missed": "some"}, "one of 'last'"),
        ({"overlap": True}, "one of 'allow'"),
        ({"identity": "ann"}, "tarry.Identity"),
    ],
)
def test_a_bad_declaration_is_refused_at_once(options, complaint):
    with pytest.raises(Misconfigured, match=complaint):
        hourly(**options)


async def test_a_name_is_taken_once_and_the_program_is_checked_at_the_start():
    app = hourly()
    with pytest.raises(Misconfigured, match="two schedules are named 'report'"):
        app.schedule("report", "@daily")
    app.schedule("reprot", "@daily")
    for bad, complaint in ((app, "did you mean 'report'"), (hourly(input=[]), "input")):
        with pytest.raises(Misconfigured, match=complaint):
            async with tarry.open(bad, "memory:"):
                pass


@pytest.mark.parametrize("when", ["before", "after"])
async def test_a_crash_at_any_commit_starts_each_firing_once(store, when):
    power, settings = Power(), Settings.load(drain=0, sweep_interval=1e9)
    clock = tarry.ManualClock(MORNING.timestamp())
    with closing(open_database(store)) as database:
        power.wire(database)
        client = tarry.testing.TestClient(hourly(overlap="skip"), database, clock, settings, 60)
        await client.restart()
        for commit in count(1):
            await client.settle()
            clock_goal = clock.now() + HOUR
            if not await power.cuts(Crash(when, commit), client.advance(HOUR)):
                break
            await client._process.aclose()
            power.restore()
            await client.restart()
            await client.advance(clock_goal - clock.now())

        assert await fired(client) == [f"{9 + hour:02}:00" for hour in range(commit)]
        assert {run.status for run in await client.runs()} == {"completed"}
        await client._process.aclose()
    assert commit > 4


async def test_nodes_that_come_and_go_start_each_firing_once(postgres, nats_url):
    async def has_fired(client, times):
        return len(await fired(client)) >= times

    clock, store = tarry.ManualClock(MORNING.timestamp()), postgres.new_schema()
    options = {"clock": clock, "nats": nats_url, "nats_prefix": "schedules", "drain": 0}
    app = hourly(missed="all")
    for name in "abcde":
        app.schedule("report", "0 * * * *", name=name, missed="all")
    async with tarry.open(app, store, **options) as first:
        async with tarry.open(app, store, **options) as second:
            for hour in (1, 2):
                clock.advance(HOUR)
                await eventually(lambda hour=hour: has_fired(second, 6 * hour))
            clock.advance(HOUR)
        await eventually(lambda: has_fired(first, 18))
        assert sorted(await fired(first)) == ["09:00"] * 6 + ["10:00"] * 6 + ["11:00"] * 6
