"""Erasing a run. Its node does it, since that may have the run's values in memory."""

from tarry_bridge.operations import params as p
from tarry_bridge.operations.call import Call
from tarry_domain.names import stream_of
from tarry_projections.retention import erasure
from tarry_projections.views import View


async def erase(call: Call, params: p.Erase) -> View:
    """Erase the values of an ended run and its descendants. Who decided what, and when, stays."""
    projector, by = call.reader.projector, call.by.triple
    told = await call.reader.blocking(
        erasure.erase, projector, call.stream, by, call.now, dry_run=params.dry_run
    )
    if told["status"] == "erased":
        for id in told["runs"]:
            call.directory.forget(stream_of(told["tenant"], id))
        if params.scrub:
            await call.reader.blocking(erasure.finish, projector)
    return told
