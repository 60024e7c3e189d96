"""`python -m tests.mutants [MODULE ...]`, such as `meaning votes`; by default all of them.

It exits 1 for a survivor that `harmless.toml` does not list, and for a listed one that is killed or
gone. Only a temporary copy is ever mutated.
"""

import contextlib
import importlib
import os
import shutil
import sys
import tempfile
import time
import tomllib
from collections import Counter
from pathlib import Path

from tests.mutants.making import mutants_of
from tests.mutants.trying import survivors

ROOT = Path(__file__).parents[2]
PACKAGES = ("domain/tarry_domain", "store/tarry_store", "projections/tarry_projections")
_LOG = ("chain", "unchain", "_row", *(f"EventLog.{m}" for m in ("read", "load", "rows", "follow")))

# Each module, the tests that are nearest to it, and its functions if not all are meant.
TARGETS = {
    "tarry_domain/meaning.py": ("domain/test_meaning", ()),
    "tarry_domain/words.py": ("domain/test_words", ()),
    "tarry_domain/access.py": ("domain/test_access", ()),
    "tarry_domain/identity.py": ("domain/test_access", ()),
    "tarry_domain/pause.py": ("domain/test_deadlines", ()),
    "tarry_domain/terms.py": ("domain/test_terms", ()),
    "tarry_domain/values.py": ("domain/test_votes", ("same",)),
    "tarry_domain/run.py": ("domain/test_answers", ("Run.pause_with",)),
    "tarry_domain/decide/answers.py": ("domain/test_answers", ()),
    "tarry_domain/decide/votes.py": ("domain/test_votes", ()),
    "tarry_domain/decide/doubts.py": ("domain/test_doubts", ()),
    "tarry_domain/decide/clock.py": ("domain/test_deadlines", ()),
    "tarry_store/codec.py": ("store/test_chain", ()),
    "tarry_store/log.py": ("store/test_chain", _LOG),
    "tarry_projections/audit/verify.py": ("store/test_chain", ("verify",)),
    "tarry_projections/audit/faults.py": ("store/test_chain", ("faults_in", "follows")),
}
NEAREST = {path: f"tests/{tests}.py" for path, (tests, _) in TARGETS.items()}
_ALSO = (
    "tests/domain/test_edits.py",
    "tests/domain/test_failures.py",
    "tests/store/test_outlines.py",
    "tests/store/test_past.py",
)
TESTS = list(dict.fromkeys([*NEAREST.values(), *_ALSO]))
# Imported once, and not again for each mutant.
SLOW_IMPORTS = (
    "eventsourcing.persistence",
    "eventsourcing.sqlite",
    "jsonschema_rs",
    "pydantic.main",
)
COLUMNS = ("mutants", "killed", "wording", "equivalent", "unreachable", "immaterial", "unexplained")


@contextlib.contextmanager
def in_a_copy():
    with tempfile.TemporaryDirectory(prefix="mutants-") as folder, contextlib.chdir(folder):
        leave_out = shutil.ignore_patterns("__pycache__")
        for package in PACKAGES:
            shutil.copytree(ROOT / package, Path(package).name, ignore=leave_out)
        for tests in ("tests/domain", "tests/store"):
            shutil.copytree(ROOT / tests, tests, ignore=leave_out)
        Path("setup.cfg").write_text("[mutmut]\nsource_paths=tarry_domain\n")
        Path("pytest.ini").write_text("[pytest]\n")
        sys.path.insert(0, str(Path.cwd()))
        sys.modules["tests"].__path__ = [str(Path.cwd() / "tests")]
        os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        yield


def main(chosen):
    modules = {Path(path).stem: path for path in TARGETS}
    if unknown := set(chosen) - set(modules):
        raise SystemExit(f"there is no target {min(unknown)}; choose from {', '.join(modules)}")
    chosen, began = chosen or list(modules), time.monotonic()
    groups = tomllib.loads(Path(__file__).with_name("harmless.toml").read_text())
    listed = {
        name: kind
        for kind, entries in groups.items()
        for entry in entries
        for name in entry["mutants"]
        if name.partition(".")[0] in chosen or name.partition(".")[0] not in modules
    }
    for name in SLOW_IMPORTS:
        importlib.import_module(name)
    with in_a_copy():
        paths = [modules[name] for name in chosen]
        mutants = [mutant for path in paths for mutant in mutants_of(path, TARGETS[path][1])]
        print(f"Trying {len(mutants)} mutants.")
        alive = {mutant.name for mutant in survivors(mutants, TESTS, NEAREST)}

    table = {path: Counter() for path in [*paths, "all"]}
    for mutant in mutants:
        otherwise = "wording" if mutant.is_wording else "unexplained"
        fate = listed.get(mutant.name, otherwise) if mutant.name in alive else "killed"
        for row in (mutant.path, "all"):
            table[row].update(("mutants", fate))
        if fate == "unexplained":
            print("Survived:", mutant.name)
    for name in (stale := sorted(set(listed) - alive)):
        print("Listed, but killed or gone:", name)
    print(" " * 31, *(f"{column:>11}" for column in COLUMNS))
    for row, counts in table.items():
        print(f"{row:31}", *(f"{counts[column]:11}" for column in COLUMNS))
    print(f"It took {time.monotonic() - began:.0f} s.")
    return 1 if stale or table["all"]["unexplained"] else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
