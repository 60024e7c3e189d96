import pytest

import tarry
from tests.harness.effects import finish, parked
from tests.harness.stores import at_rest
from tests.keeping.planted import NEW
from tests.programs.adopted.shop import LOOK_UP, Shop, adopting, refund

SECRET = b"Zelda-4711"


@pytest.mark.parametrize("key", [None, NEW])
async def test_its_conversation_is_encrypted_and_can_be_erased(kit, store, key):
    app = adopting(Shop().agent(kit, [LOOK_UP, refund(100)]))
    async with tarry.open(app, store, encryption_key=key) as client:
        run = await parked(client, "support", SECRET.decode())
    async with tarry.open(app, store, encryption_key=key) as client:
        await client.resume(run.pauses[0].token, "approve")
        assert (await finish(client, run.id)).status == "completed"
        await client.runs()
        assert (SECRET in at_rest(store)) == (key is None)

        await client.erase(run.id)
        assert SECRET not in at_rest(store)
