"""Dask collections as row sources."""
