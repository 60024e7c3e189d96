"""The medians as Markdown tables."""

import operator
from functools import partial

_MEETS = {"≥": operator.ge, "≤": operator.le, "<": operator.lt}


def table(columns, rows):
    print()
    for cells in (columns, ["---"] * len(columns), *rows):
        print(
            "| "
            + " | ".join(
                f"{cell:,.{2 if abs(cell) < 10 else 0}f}" if isinstance(cell, float) else str(cell)
                for cell in cells
            )
            + " |"
        )


def _targets(targets, databases):
    rows = []
    for name, sign, limit, figure in targets:
        found = [figure(database) for database in databases]
        shown = [
            f"{value:.2f}" + ("" if _MEETS[sign](value, limit) else " (missed)") for value in found
        ]
        rows.append([name, f"{sign} {limit:g}", *shown])
    table(["Measure", "Target", *databases], rows)


def peers(m, databases):
    names = {
        "tarry": "Tarry on",
        "apart": "Tarry, waiting in a second call, on",
        "nats": "Tarry through NATS, on",
        "http": "Tarry through HTTP, on",
        "restate": "Restate, beside those on",
        "dbos": "DBOS on",
        "langgraph": "LangGraph on",
    }
    figures = {
        "cold_rate": "Cold cycles/s, 32 callers",
        "cold_ms": "Cold answer to result, p50 ms",
        "rate_32": "Hot cycles/s, 32 callers",
        "rate_1": "Hot, 1 caller",
        "answer_ms": "Hot answer to result, p50 ms",
        "step_ms_1000": "ms a step, of 1,000",
        "megabytes": "MB for 1,000 steps",
    }
    rows = [
        [f"{name} {db}", *(m.get((db, who, f), "") for f in figures)]
        for db in databases
        for who, name in names.items()
    ]
    table(["", *figures.values()], rows)

    def against(best, figure):
        return lambda db: (
            m[db, "tarry", figure] / best(m[db, peer, figure] for peer in ("dbos", "langgraph"))
        )

    def against_restate(wire):
        return lambda db: m[db, wire, "cold_rate"] / m[db, "restate", "cold_rate"]

    langgraph = m["PostgreSQL", "langgraph", "rate_32"]
    _targets(
        [
            ("Cold rate ÷ the better peer's", "≥", 8, against(max, "cold_rate")),
            ("Cold answer to result ÷ the better peer's", "≤", 0.33, against(min, "cold_ms")),
            ("Cold rate through NATS ÷ Restate's", "≥", 3, against_restate("nats")),
            ("Cold rate through HTTP ÷ Restate's", "≥", 2, against_restate("http")),
            ("Hot rate ÷ the better peer's", "≥", 8, against(max, "rate_32")),
            ("Hot answer to result ÷ the better peer's", "≤", 0.5, against(min, "answer_ms")),
            (
                "Hot rate through NATS ÷ LangGraph's on PostgreSQL",
                "≥",
                3.5,
                lambda db: m[db, "nats", "rate_32"] / langgraph,
            ),
            ("Time a step ÷ the better peer's", "≤", 0.5, against(min, "step_ms_1000")),
            (
                "Bytes ÷ DBOS's",
                "≤",
                1,
                lambda db: m[db, "tarry", "megabytes"] / m[db, "dbos", "megabytes"],
            ),
            (
                "Time a step, of 1,000 ÷ of 100",
                "≤",
                1,
                lambda db: m[db, "tarry", "step_ms_1000"] / m[db, "tarry", "step_ms_100"],
            ),
        ],
        databases,
    )


def keys(m, databases):
    def kept(db):
        return m[db, "encrypted", "rate_32"] / m[db, "plain", "rate_32"]

    _targets([("Hot rate with encryption ÷ without", "≥", 0.85, kept)], databases)


def _figures(m, databases, names):
    table(
        ["", *databases],
        [[name, *(m[db, *key] for db in databases)] for key, name in names.items()],
    )


def _grown(m, by, figure):
    return lambda db: by(m[db, "large", figure], m[db, "small", figure])


def _ratio(m, label, over, under):
    return lambda db: m[db, label, over] / m[db, label, under]


def scale(m, databases):
    names = {
        ("large", "rss_mb"): "Memory with the most parked, MB",
        ("large", "restart_ms"): "Opening that store to a first result, ms",
        ("large", "list_ms"): "First page of a filtered list there, ms",
        ("large", "mine_ms"): "First page of For me, ms",
        ("large", "overview_ms"): "The overview, ms",
    }
    _figures(m, databases, names)
    more, times = partial(_grown, m, operator.sub), partial(_grown, m, operator.truediv)
    targets = [
        ("More memory than with 1,000 parked, MB", "<", 30, more("rss_mb")),
        ("More threads", "≤", 0, more("threads")),
        ("CPU at idle, % of a core", "<", 1, lambda db: m[db, "large", "idle_percent"]),
        ("Restart to first answer ÷ with 1,000", "≤", 1.5, times("restart_ms")),
        ("First page ÷ with 1,000", "≤", 1.5, times("list_ms")),
        ("First page of For me ÷ with 1,000", "≤", 2, times("mine_ms")),
        ("The overview ÷ with 1,000", "≤", 2, times("overview_ms")),
    ]
    _targets(targets, databases)


def bursts(m, databases):
    names = {
        ("due", "fired"): "Deadlines fired a second, of 5,000 due together",
        ("due", "last_late_s"): "The last is late by, s",
        ("due", "answer_meanwhile_ms"): "An answer to its result meanwhile, p50 ms",
        ("due", "longest_answer_ms"): "The slowest of those, ms",
        ("family", "many_s"): "Opening 4,000 children that pause, s",
    }
    _figures(m, databases, names)
    targets = [
        ("Deadlines fired ÷ cold answers, a second", "≥", 4, _ratio(m, "due", "fired", "answered")),
        ("Opening 4,000 children ÷ 400", "≤", 12, _ratio(m, "family", "many_s", "few_s")),
    ]
    _targets(targets, databases)


def lengths(m, databases):
    names = {
        ("large", "wake_ms"): "Waking a run of 10,000 steps, ms",
        ("crowd", "seconds"): "5,000 runs through a slow step together, s",
        ("crowd", "most_threads"): "Most threads meanwhile",
        ("log", "rebuilt"): "Events rebuilt a second",
    }
    _figures(m, databases, names)
    continued = _ratio(m, "continued", "often_ms", "once_ms")
    targets = [
        ("Waking after 10,000 steps ÷ 1,000", "≤", 12, _grown(m, operator.truediv, "wake_ms")),
        ("Waking after 1,000 continuations ÷ one", "≤", 1.5, continued),
        ("Share of the 5,000 that completed", "≥", 1, lambda d: m[d, "crowd", "completed"] / 5000),
        ("Events rebuilt ÷ written, a second", "≥", 10, _ratio(m, "log", "rebuilt", "written")),
    ]
    _targets(targets, databases)
