"""Its rows of the operation table."""

from tarry_bridge.agents import batches, commands
from tarry_bridge.agents import shapes as s
from tarry_bridge.native.owners import of_run
from tarry_bridge.operation import Operation as Op
from tarry_domain.identity import WRITE

OPERATIONS = [
    Op(
        "runs.command",
        "POST /runs/{id}/commands",
        WRITE,
        s.Command,
        s.Commanded,
        commands.run,
        of_run,
    ),
    Op("runs.pause_many", "POST /runs/pause", WRITE, s.HoldBatch, s.Outcomes, batches.hold),
    Op("runs.resume_many", "POST /runs/resume", WRITE, s.Batch, s.Outcomes, batches.release),
]
