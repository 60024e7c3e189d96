"""Agents' commands and steps, batch holds, and the OpenAI dialect."""
