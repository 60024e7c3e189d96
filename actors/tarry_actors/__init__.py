"""Runs in motion: an actor for each live run, and the workers, clock and leases around them.

Everything here lives on the application's event loop, except a `Driver` while its actor takes a
turn. A run has one turn at a time, and between turns the loop may read its state. So there are no
locks, and no message can race with an actor that is going to sleep.
"""
