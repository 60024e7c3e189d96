"""Takes erased and archived runs out of every list, as if they had never been in one."""

from collections.abc import Sequence

from tarry_projections.lists import waits
from tarry_projections.lists.executions import EXECUTIONS, POINTS
from tarry_projections.lists.labels import LABELS
from tarry_projections.lists.pauses import PAUSES
from tarry_projections.lists.runs import RUNS
from tarry_projections.projector import Batch
from tarry_projections.tables import Table

TABLES: Sequence[Table] = ()


def project(batch: Batch) -> None:
    if streams := batch.removed:
        for table in (RUNS, LABELS, EXECUTIONS):
            batch.of(table).take_out(table.key, streams)
        pauses = batch.of(PAUSES).take_out("token", streams)
        waits.take_back(batch, pauses, batch.of(POINTS).take_out("stream", streams))
