"""Notifications: from the log to webhooks and Python hooks, at least once."""
