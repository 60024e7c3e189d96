"""The run behind a pause for work that runs elsewhere: it waits for the answer, and ends."""

from tarry_domain import commands as c
from tarry_domain.run import Run
from tarry_programs.program import Effect, Planner, Program

ENTRY = "1"


class External(Program, Planner):
    """Its input is the caller's trajectory. Its pause is opened along with the run."""

    kind = "external"
    name = "external"

    def planner(self, run: Run) -> Planner:
        return self

    def plan(self, run: Run) -> list[Effect]:
        entry = run.entries.get(ENTRY)
        answer = entry and run.pauses[entry.value].answer
        if not answer or run.verdict:
            return []
        return [c.Complete({"decision": answer.decision, "payload": answer.payload})]
