"""The append-only log, on SQLite, PostgreSQL or memory, and the tables that stand beside it."""
