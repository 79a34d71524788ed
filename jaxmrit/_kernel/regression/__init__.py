"""Removing the conditions from a column."""
