"""Real servers fail in each way. `/healthz` says so, and the node recovers by itself."""

import asyncio
import base64
import json
import signal
import time

import nats
import nkeys
import pytest

import tarry
from tarry import errors
from tarry_bridge.wire import rpc
from tarry_domain.names import PARTITIONS
from tarry_store.codec import Row
from tarry_store.database import Fenced
from tests.harness.served import balanced, owned, served
from tests.harness.servers import Nats, Postgres
from tests.harness.stores import drop_projections, log_of
from tests.harness.waiting import eventually


async def health(server, **expected):
    """Waits until it says this; with nothing, until all is well."""

    async def says_so():
        reply = await server.http.get("/healthz")
        return (
            reply.status_code == (503 if expected else 200)
            and expected.items() <= reply.json().items()
        )

    await eventually(says_so)


async def works(server):
    async with server.connect("http", retry_for=30) as client:
        pause = await client.request("await_input")
        assert pause.token in [each.token for each in await client.pauses()]
        assert (await client.resume(pause.token)).decision == "resume"


async def test_after_a_failover_writes_go_to_the_new_primary(app):
    with Postgres() as old, Postgres(standby_of=old) as new:
        store = f"postgresql://postgres@127.0.0.1:{old.port},127.0.0.1:{new.port}/postgres"
        async with served(app, store, lease=1) as s:
            before = await s.client.request("await_input")
            written = old.sql("SELECT pg_current_wal_lsn()::text")
            await eventually(lambda: new.sql(f"SELECT pg_last_wal_replay_lsn() >= '{written}'"))
            old.stop()
            (old.folder / "data/standby.signal").touch()
            await asyncio.to_thread(old.start)
            await health(s, status="unavailable")
            await asyncio.to_thread(new.sql, "SELECT pg_promote()")
            await works(s)
            await health(s)
            assert (await s.client.resume(before.token)).state == "resumed"


async def test_a_server_that_turns_read_only_under_open_connections_is_left(app):
    with Postgres() as server:
        async with served(app, server.url(), lease=1) as s:
            await works(s)
            for value in ("on", "off"):
                server.sql(f"ALTER SYSTEM SET default_transaction_read_only = {value}")
                server.sql("SELECT pg_reload_conf()")
                await health(s, **({"status": "unavailable"} if value == "on" else {}))
            await works(s)


async def test_an_idle_node_that_cannot_write_its_log_is_not_healthy(app, postgres):
    async with served(app, store := postgres.new_schema()) as s:
        with log_of(store) as log:
            log.database.execute("ALTER FUNCTION tarry_append RENAME TO away")
            await health(s, store="cannot write")
            log.database.execute("ALTER FUNCTION away RENAME TO tarry_append")
        await health(s)


async def test_a_node_that_cannot_keep_its_lists_or_deadlines_is_not_healthy(app, store, clock):
    async with served(app, store, clock=clock) as s:
        pause = await s.client.request("await_input", timeout=5)
        with log_of(store) as log:
            log.database.execute("ALTER TABLE tarry_view_positions RENAME notification_id TO gone")
        clock.advance(5)
        await health(s, lists="behind", deadlines="cannot fire")
        drop_projections(store)
        await health(s)
        assert [it.token for it in await s.client.pauses(states="resumed")] == [pause.token]


async def test_a_partition_that_nobody_owns_is_fenced_too(postgres):
    async with tarry.open(store=(store := postgres.new_schema())):
        pass
    with log_of(store) as log:
        log.database.execute("UPDATE tarry_partitions SET node = NULL")
        with pytest.raises(Fenced):
            log.database.append([Row("0" * 24, 1, "run.started", b"{}")])


class Guarded(Nats):
    """A server whose users can be changed while it runs."""

    def __init__(self, folder, **users):
        self._file = folder / "nats.conf"
        self._write(users)
        super().__init__("-c", str(self._file))

    def login(self, text):
        return self.url.replace("://", f"://{text}@")

    def reload(self, **users):
        self._write(users)
        self.process.send_signal(signal.SIGHUP)

    def _write(self, users):
        listed = [{"user": name, "password": "p", **more} for name, more in users.items()]
        self._file.write_text(json.dumps({"authorization": {"users": listed}}))


@pytest.mark.parametrize(
    ("change", "state"),
    [
        ({"password": "another"}, "away"),
        ({"permissions": {"subscribe": {"deny": ["t.owner.*"]}}}, "not permitted"),
    ],
    ids=["its login", "its subjects"],
)
async def test_a_node_that_nats_refuses_hands_over_and_comes_back(
    app, postgres, tmp_path, caplog, change, state
):
    store, how = postgres.new_schema(), {"lease": 1, "nats_prefix": "t"}
    with Guarded(tmp_path, a={}, b={}) as broker:
        async with (
            served(app, store, broker.login("a:p"), **how) as a,
            served(app, store, broker.login("b:p"), **how) as b,
        ):
            await balanced(a, b)
            broker.reload(a=change, b={})
            await health(a, nats=state)
            await eventually(lambda: len(owned(b)) == PARTITIONS)
            await works(b)
            broker.reload(a={}, b={})
            await health(a)
            await balanced(a, b)
            for _ in range(8):
                await works(a)
    assert "NATS" in caplog.text


async def test_with_nats_away_for_all_deadlines_still_fire(app, postgres, clock):
    with Nats() as broker:
        async with served(app, postgres.new_schema(), broker.url, clock, lease=0.6) as s:
            await s.client.request("await_input", timeout=5)
            broker.stop()
            with log_of(s.server.node.settings.store) as log:
                await eventually(
                    lambda: log.database.query("SELECT 1 FROM tarry_nodes WHERE leaving")
                )
            clock.advance(5)
            await eventually(lambda: s.client.pauses(states="resumed"))


@pytest.mark.parametrize("written", ["hunter2/a@b,c#%41", "hunter2%2Fa%40b%2Cc%23%2541"])
async def test_a_nats_password_may_hold_anything_and_is_never_shown(app, tmp_path, written):
    with Guarded(tmp_path, a={"password": "hunter2/a@b,c#%41"}) as broker:
        async with served(app, nats=broker.login(f"a:{written}")) as s:
            await works(s)
            assert s.server.nats_url == broker.url
    with pytest.raises(errors.Misconfigured) as refusal:
        await tarry.connect("nats://a:hunter2/x").__aenter__()
    assert "hunter2" not in str(refusal.value)


def key(kind):
    seed = nkeys.encode_seed(time.time_ns().to_bytes(32), kind)
    return nkeys.from_seed(seed), seed.decode()


def claim(issuer, subject, kind, **more):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    names = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
    parts = (
        {"typ": "JWT", "alg": "ed25519-nkey"},
        {**names, "nats": {"type": kind, "version": 2, **more}},
    )
    signed = b".".join(encoded(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encoded(issuer.sign(signed))).decode()


async def test_a_creds_file_logs_in(app, tmp_path):
    kinds = (nkeys.PREFIX_BYTE_OPERATOR, nkeys.PREFIX_BYTE_ACCOUNT, nkeys.PREFIX_BYTE_USER)
    (operator, _), (account, _), (user, seed) = map(key, kinds)
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    accounts = {
        account.public_key.decode(): claim(
            operator, account, "account", limits={**unlimited, "conn": -1}
        )
    }
    config = {"operator": claim(operator, operator, "operator"), "resolver": "MEMORY"}
    (tmp_path / "nats.conf").write_text(json.dumps({**config, "resolver_preload": accounts}))
    parts = {"NATS USER JWT": claim(account, user, "user", **unlimited), "USER NKEY SEED": seed}
    creds = tmp_path / "node.creds"
    creds.write_text(
        "".join(f"-----BEGIN {n}-----\n{v}\n------END {n}------\n\n" for n, v in parts.items())
    )
    with Nats("-c", str(tmp_path / "nats.conf")) as broker:
        async with served(app, nats=broker.url, nats_credentials=creds) as s:
            await works(s)
        with pytest.raises(errors.Misconfigured, match=r"no \.creds file"):
            await tarry.connect(broker.url, nats_credentials=tmp_path / "nats.conf").__aenter__()


async def test_statistics_count_errors_and_the_whole_of_each_request(app):
    with Nats() as broker:
        async with served(app, nats=broker.url) as s, await nats.connect(broker.url) as nc:
            pause = await s.client.request("await_input")
            for method, params in [
                ("pause.status", {"token": pause.token, "wait": 0.05}),
                ("runs.get", {"id": "no"}),
            ]:
                await nc.request(f"{s.prefix}.rpc", rpc.request(method, params), 30)
            [stats] = json.loads((await nc.request("$SRV.STATS.tarry", b"", 30)).data)["endpoints"]
    assert (stats["num_requests"], stats["num_errors"], stats["last_error"]) == (
        2,
        1,
        "run_not_found",
    )
    assert stats["processing_time"] >= 2 * stats["average_processing_time"] >= 45_000_000


@pytest.mark.parametrize(("off", "said"), [(60, "s ahead of"), (-60, "s behind")])
async def test_a_node_says_that_its_clock_is_off(app, postgres, monkeypatch, caplog, off, said):
    async with served(app, postgres.new_schema(), lease=1) as s:
        await works(s)
        assert "clock" not in caplog.text
        monkeypatch.setattr(time, "time", lambda true=time.time: true() + off)
        await eventually(lambda: said in caplog.text)
        await works(s)
    assert caplog.text.count("clock is") == 1
