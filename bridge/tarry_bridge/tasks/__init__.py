"""The tasks dialect and A2A."""
