"""Graphs over the columns of a table."""
