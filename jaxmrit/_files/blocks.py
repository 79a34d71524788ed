"""Tables with several columns for each sample, as in ``A Intensity`` and ``A MaxLFQ Intensity``."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.text import listed

_GAP = re.compile(r"[\s_.:-]+")
_FEWEST_SAMPLES, _MOST_TRIED = 4, 200
_SAME_SAMPLE, _OTHER_SCALE = 0.5, 1.0
"""Two blocks measure the same samples if those correlate by this much, about each variable's mean.
They measure different things if their mean logarithms are this far apart. Two visits do neither."""
Block = dict[str, int]
"""For each sample's own name, the index of its column."""


def _by_affix(names: Sequence[str]) -> dict[tuple[bool, str], Block]:
    """The columns that have each beginning (True) or ending (False)."""
    found = defaultdict[tuple[bool, str], Block](dict)
    for index, name in enumerate(names):
        for gap in _GAP.finditer(name):
            start, end = name[: gap.start()], name[gap.end() :]
            if start and end:
                found[True, start][end] = found[False, end][start] = index
    return found


def blocks_in(names: Sequence[str]) -> dict[str, Block]:
    """The words that each come with all of one set of samples, for the set that covers the most."""
    affixes = sorted(_by_affix(names).items(), key=lambda each: -len(each[1]))[:_MOST_TRIED]
    affixes = [each for each in affixes if len(each[1]) >= _FEWEST_SAMPLES]
    found = (
        {
            word: {sample: block[sample] for sample in samples}
            for (side, word), block in affixes
            if side == leads and samples.keys() <= block.keys()
        }
        for (leads, _), samples in affixes
    )
    several = (blocks for blocks in found if len(blocks) > 1)
    return max(several, key=lambda blocks: sum(map(len, blocks.values())), default={})


def block_of(names: Sequence[str], word: str) -> Block:
    blocks = blocks_in(names)
    every = {affix: block for (_, affix), block in _by_affix(names).items()} | blocks
    if word not in every:
        known = f"; its blocks are {list(blocks)}" * bool(blocks)
        raise ValueError(f"no sample's name begins or ends with {word!r}{known}")
    return every[word]


def note_blocks(names: Sequence[str], logs: np.ndarray) -> None:
    """``logs[samples, variables]`` are their values on a logarithmic scale, with NaN for gaps."""
    blocks = blocks_in(names)
    tables = [logs[list(block.values())] for block in blocks.values()]
    if any(_are_measures(*pair) for pair in combinations(tables[:8], 2)):
        note(
            f"the {len(tables[0])} samples each come {len(blocks)} times, in the blocks "
            f"{listed(list(map(repr, blocks)), 8)}. Read as separate samples, they make unrelated "
            f"columns look related; pick one, as with --block {list(blocks)[-1]!r}"
        )


def _are_measures(one: np.ndarray, other: np.ndarray) -> bool:
    both = np.ma.masked_invalid([one, other])
    a, b = (both - both.mean(1, keepdims=True)).filled(0)
    is_same = (a * b).sum() > _SAME_SAMPLE * np.sqrt((a * a).sum() * (b * b).sum())
    return bool(is_same or abs(both[0].mean() - both[1].mean()) > _OTHER_SCALE)
