"""Checks, types, persistence and threads. None of it is mathematics."""
