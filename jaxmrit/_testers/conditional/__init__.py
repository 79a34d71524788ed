"""Tests given other columns."""
