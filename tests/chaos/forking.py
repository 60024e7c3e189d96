"""Starts `tarry` from a process that has done its imports, which take far longer than a fault."""

import multiprocessing
import os
import runpy
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["agents", "agents.testing", "langgraph.graph", "pydantic_ai.models.function", "tarry.server"]
)


class Forked:
    """As much of `subprocess.Popen` as the faults need."""

    def __init__(self, arguments, log, variables):
        self._process = _CONTEXT.Process(target=_run, args=(arguments, log, variables))
        self._process.start()
        self.kill, self.terminate = self._process.kill, self._process.terminate

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.poll()


def _run(arguments, log, variables):
    file = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    for stream in (1, 2):
        os.dup2(file, stream)
    os.chdir(log.parent)
    os.environ.clear()
    os.environ.update(variables)
    sys.argv = ["tarry", *arguments]
    runpy.run_module("tarry", run_name="__main__")
