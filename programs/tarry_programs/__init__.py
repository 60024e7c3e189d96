"""What a run executes. A program plans effects from the run's state, and does no I/O itself."""
