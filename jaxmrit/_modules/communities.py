"""Modules: Louvain's communities of the nearest-neighbour graph, joined if they share a factor."""

from typing import NamedTuple

import numpy as np

from jaxmrit._base.errors import require
from jaxmrit._base.options import Options
from jaxmrit._data.columns import canonical_order
from jaxmrit._modules.duplicates import components, duplicate_groups
from jaxmrit._modules.factors import Module
from jaxmrit._modules.features import Features
from jaxmrit._modules.joining import best_modules, same_factor
from jaxmrit._screening.neighbours import nearest, partner_ranks, rounded_evidence
from jaxmrit._testers.records import is_clear

# Tuned against benchmarks/answers.py.
NEIGHBORS = 10
"""The number of each column's strongest partners that it may link to."""
_FEW_COPIES = 3
"""Up to this many near-duplicates are one node, or they would make a module of their own."""
_JOININGS = 3
"""Rounds of joining. A joined community's score is less noisy, so it may draw in more."""


class Partition(NamedTuple):
    modules: list[Module]
    """The largest first."""
    copies: np.ndarray
    """For each column, a label that its near-duplicates share."""
    resolution: float


def partition(
    records: np.ndarray, features: Features, options: Options, resolution: float
) -> Partition:
    columns = features.columns
    order, near = np.array(canonical_order(columns)), nearest(records, columns, NEIGHBORS)
    links = _links(near, len(columns))
    copies = duplicate_groups(links, columns)
    # Nodes are numbered by content, so that the order of the columns plays no part.
    _, first, group, sizes = np.unique(copies[order], True, True, True)
    node = np.where(sizes[group] <= _FEW_COPIES, first[group], np.arange(order.size))
    node = node[np.argsort(order)]

    def module(nodes: np.ndarray) -> Module:
        return Module.of(order[np.isin(node[order], nodes)], features, node)

    ends = node[np.stack([links["i"], links["j"]])]
    found = _communities(ends, rounded_evidence(links), resolution, options.seed)
    modules = list(map(module, found))
    for _ in range(_JOININGS):
        groups = same_factor(modules, features, resolution)
        found = [np.concatenate([found[index] for index in group]) for group in groups]
        modules = [
            module(nodes) if group.size > 1 else modules[group[0]]
            for group, nodes in zip(groups, found, strict=True)
        ]
    loose = np.setdiff1d(node[np.union1d(near["i"], near["j"])], ends)
    best = best_modules(order[loose], modules, features, options)
    for label in np.unique(best[best >= 0]):
        modules[label] = module(np.append(found[label], loose[best == label]))
    return Partition(sorted(modules, key=lambda each: -each.members.size), copies, resolution)


def _links(near: np.ndarray, columns: int) -> np.ndarray:
    """The pairs with a Bayes factor above e times the number of columns, in the connected
    groups where some Bayes factor is above e times the number of pairs."""
    links = near[is_clear(near, columns)]
    part = components(columns, links["i"], links["j"])[links["i"]]
    return np.asarray(links[np.isin(part, part[is_clear(links, columns**2 / 2)])])


def _communities(
    ends: np.ndarray, evidence: np.ndarray, resolution: float, seed: int
) -> list[np.ndarray]:
    """Each community's nodes, by Louvain's method (Blondel and others, 2008). A link weighs its
    evidence over the product of its ranks at its two ends. Of parallel links, the best counts."""
    networkx = require("networkx", "graph")
    graph, strongest = networkx.Graph(), np.argsort(-evidence, kind="stable")
    graph.add_nodes_from(np.unique(ends).tolist())
    strongest = strongest[(ends[0] != ends[1])[strongest]]
    ends, first = np.unique(np.sort(ends[:, strongest], 0), return_index=True, axis=1)
    evidence = evidence[strongest[first]]
    ranks = 1 + np.minimum(partner_ranks(ends, evidence), NEIGHBORS)
    weights = evidence / ranks.prod(0)
    graph.add_weighted_edges_from(zip(*ends.tolist(), weights.tolist(), strict=True))
    found = networkx.community.louvain_communities(graph, resolution=resolution, seed=seed)
    return [np.array(each) for each in sorted(map(sorted, found))]
