"""The workflows dialect."""
