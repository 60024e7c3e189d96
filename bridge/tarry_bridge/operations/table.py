"""Tarry's own rows of the operation table. REST, JSON-RPC and OpenAPI all come from that."""

from tarry_bridge.operations import params as p
from tarry_bridge.operations.handlers import (
    batches,
    commands,
    copies,
    erasing,
    history,
    links,
    lists,
    pauses,
    runs,
    schedules,
)
from tarry_bridge.operations.operation import Operation as Op
from tarry_bridge.operations.owners import of_fork, of_import, of_link, of_new_run, of_pause, of_run
from tarry_bridge.wire import replies as r
from tarry_domain.identity import ADMIN, READ, WRITE

# fmt: off
OPERATIONS = [
    Op("runs.start",    "POST /runs",                  WRITE, p.Start,     r.Run,       runs.start,      of_new_run, 201),
    Op("runs.get",      "GET /runs/{id}",              READ,  p.Get,       r.Run,       runs.get,        of_run),
    Op("runs.list",     "GET /runs",                   READ,  p.ListRuns,  r.Runs,      lists.runs),
    Op("runs.pause",    "POST /runs/{id}/pause",       WRITE, p.Hold,      r.Steered,   runs.hold,       of_run),
    Op("runs.resume",   "POST /runs/{id}/resume",      WRITE, p.OneRun,    r.Steered,   runs.release,    of_run),
    Op("runs.cancel",   "POST /runs/{id}/cancel",      WRITE, p.Cancel,    r.Run,       runs.cancel,     of_run),
    Op("runs.answer",   "POST /runs/{id}/answer",      WRITE, p.AnswerRun, r.Answered,  pauses.answer,   of_run, unkeyed=pauses.check_unkeyed_answer),
    Op("runs.history",  "GET /runs/{id}/history",      READ,  p.History,   r.History,   history.page),
    Op("runs.replay",   "GET /runs/{id}/replay",       READ,  p.Replay,    r.Replayed,  history.replay),
    Op("runs.follow",   "GET /runs/{id}/follow",       READ,  p.Follow,    r.Followed,  history.follow,  of_run),
    Op("runs.fork",     "POST /runs/{id}/fork",        ADMIN, p.Fork,      r.Run,       copies.fork,     of_fork, 201),
    Op("runs.export",   "GET /runs/{id}/export",       READ,  p.OneRun,    p.Exported,  copies.export),
    Op("runs.import",   "POST /imports",               ADMIN, p.Import,    r.Run,       copies.restore,  of_import, 201),
    Op("runs.erase",    "POST /runs/{id}/erase",       ADMIN, p.Erase,     r.Erased,    erasing.erase,   of_run),
    Op("pause.request", "POST /pauses",                WRITE, p.Request,   r.Pause,     pauses.request,  of_new_run, 201),
    Op("pause.status",  "GET /pauses/{token}",         READ,  p.Status,    r.Pause,     pauses.status,   of_pause),
    Op("pause.resume",  "POST /pauses/{token}/resume", WRITE, p.Resume,    r.Pause,     pauses.resume,   of_pause),
    Op("pause.resume_many", "POST /pauses/resume",     WRITE, p.ResumeMany, r.Decisions, batches.resume),
    Op("pause.retry_failed", "POST /pauses/retry",     WRITE, p.RetryFailed, r.Retried, batches.retry_failed),
    Op("pause.list",    "GET /pauses",                 READ,  p.ListPauses, r.Pauses,   lists.pauses),
    Op("pause.link",    "POST /pauses/{token}/link",   WRITE, p.MakeLink,  r.Link,      links.make,      of_pause, 201),
    Op("links.get",     "GET /links/{link}",           None,  p.OneLink,   r.Answered,  links.get,       of_link),
    Op("links.resume",  "POST /links/{link}",          None,  p.AnswerLink, r.Answered, links.resume,    of_link),
    Op("artifacts.get", "GET /artifacts/{id}",         READ,  p.Artifact,  object,      pauses.artifact),
    Op("programs.list", "GET /programs",               READ,  p.Params,    r.Programs,  lists.programs),
    Op("runs.command",  "POST /runs/{id}/commands",    WRITE, p.Command,   r.Commanded, commands.run,    of_run),
    Op("runs.pause_many",  "POST /runs/pause",         WRITE, p.HoldBatch, r.Outcomes,  batches.hold),
    Op("runs.resume_many", "POST /runs/resume",        WRITE, p.Batch,     r.Outcomes,  batches.release),
    Op("schedules.list",   "GET /schedules",           READ,  p.Params,    r.Schedules, schedules.listed),
    Op("schedules.pause",  "POST /schedules/{name}/pause",  WRITE, p.HoldSchedule, r.Schedule, schedules.hold),
    Op("schedules.resume", "POST /schedules/{name}/resume", WRITE, p.OneSchedule,  r.Schedule, schedules.release),
]
# fmt: on
