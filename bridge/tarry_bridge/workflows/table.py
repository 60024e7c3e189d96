"""Its rows of the operation table."""

from tarry_bridge.operation import Operation

OPERATIONS: list[Operation] = []
