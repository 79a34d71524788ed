"""The test for repeated measures: between subjects, within them, or both."""
