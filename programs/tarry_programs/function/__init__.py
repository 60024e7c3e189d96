"""Async functions as programs: the function is run again, and the log answers what it awaits."""
