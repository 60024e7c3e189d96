"""Tarry's own operations: their parameters, handlers and replies."""
