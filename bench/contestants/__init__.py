"""The same two programs in each system, with every step durable before the next starts.

Each module has `opened(store)`, which gives an object with:
- `park(id)`: start, run one step, and return once the run is seen to wait;
- `answer(id, value)`: answer it, and return its output after one more step;
- `steps(id, count)`: run that many steps, each returning a kilobyte.
"""

import base64
import os


def kilobyte():
    """Random, so that compression helps nobody."""
    return base64.b64encode(os.urandom(768)).decode()


def is_postgres(store):
    return store.startswith("postgresql://")
