"""`make bench`: Tarry beside DBOS and LangGraph, on the same databases, in one run."""
