"""The operations that change nothing, and so need no idempotency key.

The table says so too, but it imports every handler. A test holds the two together.
"""

READS = frozenset(
    {
        "runs.get",
        "runs.list",
        "runs.history",
        "runs.replay",
        "runs.follow",
        "runs.export",
        "pause.status",
        "pause.list",
        "artifacts.get",
        "programs.list",
        "schedules.list",
        "tasks/get",
        "tasks/list",
        "tasks/search",
        "tasks/pushNotificationConfig/get",
        "tasks/pushNotificationConfig/list",
        "workflows.list",
        "workflows.schema",
        "workflows.get",
        "workflows.paused",
        "workflows.execution",
        "workflows.point",
        "identity.get",
        "overview.get",
        "pause.access",
    }
)
