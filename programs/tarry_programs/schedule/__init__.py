"""Schedules. Each is a run that sleeps until its next firing, starts a run, and continues."""
