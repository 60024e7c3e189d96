"""The medians as Markdown tables."""

import operator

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
        "tarry": "Tarry",
        "nats": "Tarry through NATS",
        "dbos": "DBOS",
        "langgraph": "LangGraph",
    }
    figures = {
        "rate_32": "Cycles/s, 32 callers",
        "rate_1": "Cycles/s, 1 caller",
        "answer_ms": "Answer to result, p50 ms",
        "step_ms_1000": "ms a step, of 1,000",
        "megabytes": "MB for 1,000 steps",
    }
    rows = [
        [f"{name}, {db}", *(m.get((db, who, f), "") for f in figures)]
        for db in databases
        for who, name in names.items()
    ]
    table(["", *figures.values()], rows)

    def against(best, figure):
        return lambda db: (
            m[db, "tarry", figure] / best(m[db, peer, figure] for peer in ("dbos", "langgraph"))
        )

    langgraph = m["PostgreSQL", "langgraph", "rate_32"]
    _targets(
        [
            ("Rate with 32 callers ÷ the better peer's", "≥", 5, against(max, "rate_32")),
            ("Answer to result ÷ the better peer's", "≤", 0.5, against(min, "answer_ms")),
            (
                "Rate through NATS ÷ LangGraph's on PostgreSQL",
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


def scale(m, databases):
    figures = {
        ("large", "rss_mb"): "Memory with the most parked, MB",
        ("large", "restart_ms"): "Opening that store to a first result, ms",
        ("large", "list_ms"): "First page of a filtered list there, ms",
        ("large", "wake_ms"): "Waking a run of 10,000 steps, ms",
        ("crowd", "seconds"): "5,000 runs through a slow step together, s",
        ("crowd", "most_threads"): "Most threads meanwhile",
        ("log", "rebuilt"): "Events rebuilt a second",
    }
    table(
        ["", *databases],
        [[name, *(m[db, *key] for db in databases)] for key, name in figures.items()],
    )

    def grown(by, figure):
        return lambda db: by(m[db, "large", figure], m[db, "small", figure])

    _targets(
        [
            ("More memory than with 1,000 parked, MB", "<", 20, grown(operator.sub, "rss_mb")),
            ("More threads", "≤", 0, grown(operator.sub, "threads")),
            ("CPU at idle, % of a core", "<", 1, lambda db: m[db, "large", "idle_percent"]),
            (
                "Restart to first answer ÷ with 1,000",
                "≤",
                1.5,
                grown(operator.truediv, "restart_ms"),
            ),
            ("First page ÷ with 1,000", "≤", 1.5, grown(operator.truediv, "list_ms")),
            ("Waking after 10,000 steps ÷ 1,000", "≤", 12, grown(operator.truediv, "wake_ms")),
            (
                "Waking after 1,000 continuations ÷ one",
                "≤",
                1.5,
                lambda db: m[db, "continued", "often_ms"] / m[db, "continued", "once_ms"],
            ),
            (
                "Share of the 5,000 runs that completed",
                "≥",
                1,
                lambda db: m[db, "crowd", "completed"] / 5000,
            ),
            (
                "Events rebuilt ÷ written, a second",
                "≥",
                10,
                lambda db: m[db, "log", "rebuilt"] / m[db, "log", "written"],
            ),
        ],
        databases,
    )
