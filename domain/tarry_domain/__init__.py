"""A run and its pauses: `decide` turns commands into events, `evolve` folds events into state.

Nothing here does I/O, reads a clock or draws a random number. Those are passed in.
"""
