"""Workflows: graphs of blocks, written as data.

`definition` is the format, `graph` and `references` check it, `engine` walks it, and `planner`
feeds the engine from a run's log, one resume at a time.
"""
