"""The report: one HTML page, filled in from a template."""
