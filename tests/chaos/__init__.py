"""Three nodes under load while faults strike, and a checker of what came of it."""
