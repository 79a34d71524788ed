"""Numbers that several layers have to agree on."""

MISSING = 2**31 - 1
"""The rank of a missing or padding row. It lies above every boundary."""
MIN_ROWS = 3
"""Two rows always lie on a line, so they say nothing about dependence."""
OWN_SETTINGS = [
    "transpose", "header", "skip_rows", "delimiter", "decimal", "dayfirst", "encoding", "na",
    "sheet", "layer", "block", "rank",
]  # fmt: skip
"""The keywords for reading that each file of a study has its own of. The others name columns."""
SAVED_MANIFEST = "jaxmrit.json"
"""The member by which a zip archive is known for a saved result."""
DEFAULT_FDR = 0.05
"""The false-discovery rate at which summaries count discoveries."""
MOST_PLOTTED = 3000
"""The most columns that a heat map may have."""
LONG_COLUMN = 2**15
"""From this many rows on, NumPy's work on a column outweighs the interpreter's, so threads pay."""
CHANCE_CORRELATION = 3
"""A rank correlation within this many standard errors of 0 is put down to chance."""
SMALLEST = 1e-300
"""No p-value is given as less."""
DROPPED_BITS = 42
"""Low bits cut from a p-value. The rest, with 11 significant bits, are its code in a histogram."""
MAX_PARENTS = 12
"""The most parents that a node of a network can have."""
MAX_CONDITIONS = 200
"""The most numeric conditions of a test."""
