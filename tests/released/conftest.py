import pytest

SLOW = {"test_the_papers_numbers", "test_the_command_line", "test_core_and_adapters"}
SLOW |= {"test_series_and_their_networks", "test_the_new_adapters", "test_the_new_plots"}
"""Marked here, since a released program may not be changed."""


def pytest_itemcollected(item):
    if item.name in SLOW:
        item.add_marker(pytest.mark.slow)
