from contextlib import nullcontext

import pytest

from tests.bridge.transports.conftest import asks, nc, s

__all__ = ["asks", "nc", "s"]


@pytest.fixture(params=["embedded", "http", "nats"])
async def any_client(request, s):
    async with (
        nullcontext(s.client) if request.param == "embedded" else s.connect(request.param) as client
    ):
        yield client
