"""Random networks in which each node draws its kind and each edge its mechanism."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .models import random_dag

KINDS = "number", "skewed", "yes/no", "few levels", "many levels", "scale", "count", "zeros"
MECHANISMS = "line", "curve", "threshold", "interaction", "spread"
_CURVES = np.abs, np.square, lambda v: np.tanh(2 * v), lambda v: np.sin(1.5 * v + 0.5)
_NOISES = (
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.logistic(size=n),
    lambda rng, n: rng.gumbel(size=n),
    lambda rng, n: rng.random(n),
)


class Mixed(NamedTuple):
    frame: pd.DataFrame
    kinds: dict
    """By name."""
    mechanisms: dict
    """By arrow, so its keys are the true graph."""


def _standard(values):
    return (values - values.mean()) / (values.std() or 1)


def _signal(values, kind, rng):
    """What a parent passes on: an effect for each label, or its value or logarithm."""
    if kind.endswith("levels"):
        return _standard(rng.normal(size=values.max() + 1)[values])
    logged = kind in ("skewed", "count", "zeros") and rng.random() < 0.5
    return _standard(np.log(values + (kind != "skewed")) if logged else values).clip(-3, 3)


def _effect(signal, mechanism, partner, rng):
    if mechanism == "interaction":
        return signal * (0.5 + partner)
    if mechanism == "curve" and np.unique(signal).size > 2:
        return _CURVES[rng.integers(len(_CURVES))](signal)
    if mechanism == "threshold":
        cut = np.quantile(signal, rng.uniform(0.3, 0.7))
        return 1.0 * (signal > cut if cut < signal.max() else signal == cut)
    return signal


def _values(kind, effects, spread, rng):
    """``effects[P, N]`` move the node, and ``spread[N]`` multiplies its noise."""
    n = spread.size
    if kind.endswith("levels"):
        size = rng.integers(3, 6) if kind == "few levels" else rng.integers(12, 31)
        loadings = [_standard(rng.normal(size=size)) for _ in effects]
        utility = effects.T @ np.reshape(loadings, (-1, size))
        utility += 0.7 * _standard(rng.normal(size=size))
        return (utility + spread[:, None] * rng.gumbel(size=(n, size))).argmax(1)
    noise = _standard(_NOISES[rng.integers(len(_NOISES))](rng, n))
    latent = _standard(effects.sum(0) + spread * noise)
    match kind:
        case "number":
            return latent
        case "skewed":
            return np.exp(rng.uniform(0.5, 1.2) * latent)
        case "yes/no":
            return 1 * (latent > np.quantile(latent, rng.uniform(0.6, 0.85)))
        case "scale":
            return np.digitize(latent, np.linspace(-1.3, 1.3, rng.integers(3, 7)))
        case "count":
            return rng.poisson(np.exp(rng.uniform(0, 2) + 0.7 * latent.clip(max=4)))
    if rng.random() < 0.5:  # censored, or else zero by a draw of its own
        return np.expm1((latent - np.quantile(latent, rng.uniform(0.3, 0.6))).clip(0))
    return np.exp(0.8 * latent) * (rng.random(n) > rng.uniform(0.2, 0.5))


def mixed_network(nodes, edges, rows, rng):
    """Half of the columns lose up to a tenth of their rows."""
    arrows, names = random_dag(nodes, edges, rng), [f"v{k}" for k in rng.permutation(nodes)]
    kinds, data, mechanisms = rng.choice(KINDS, nodes).tolist(), [], {}
    for node, kind in enumerate(kinds):
        parents = [a for a, b in arrows if b == node]
        signals = [_signal(data[a], kinds[a], rng) for a in parents]
        effects, spread = [], np.ones(rows)
        for place, (parent, signal) in enumerate(zip(parents, signals, strict=True)):
            possible = [each for each in MECHANISMS if each != "interaction" or len(parents) > 1]
            mechanism = mechanisms[names[parent], names[node]] = str(rng.choice(possible))
            effect = _standard(_effect(signal, mechanism, signals[place - 1], rng))
            effect *= rng.choice([-1, 1]) * rng.uniform(0.5, 1.1)
            if mechanism == "spread":
                spread *= np.exp(0.6 * effect)
            else:
                effects.append(effect)
        data.append(_values(kind, np.reshape(effects, (-1, rows)), spread, rng))

    columns = {}
    for name, kind, values in zip(names, kinds, data, strict=True):
        labels = np.char.add("level ", values.astype(str)) if kind.endswith("levels") else values
        lost = rng.random(rows) < rng.uniform(-0.1, 0.1)
        columns[name] = pd.Series(labels).mask(lost)
    frame = pd.DataFrame(columns).sort_index(axis=1)
    return Mixed(frame, dict(zip(names, kinds, strict=True)), mechanisms)


def causes_of_an_outcome(causes, rows, rng):
    """Independent numbers, some skewed, and a yes/no ``outcome`` that is logistic in them."""
    hidden = rng.normal(size=(rows, causes))
    odds = hidden @ (rng.choice([-1, 1], causes) * rng.uniform(0.6, 1.2, causes))
    frame = pd.DataFrame(np.where(rng.random(causes) < 0.3, np.exp(0.6 * hidden), hidden))
    outcome = odds + rng.logistic(size=rows) > rng.uniform(0, 2)
    return frame.add_prefix("cause ").assign(outcome=outcome)


def lagged_links(series, rows, lags, rng, curves=_CURVES):
    """(table, links): each series recalls its last value, and as many links join two series.

    A link is (cause, effect, steps). They may form loops, so a cause is clipped.
    """
    links = {}
    while len(links) < series:
        cause, effect = rng.permutation(series)[:2].tolist()
        curve, size = curves[rng.integers(len(curves))], rng.choice([-1, 1]) * rng.uniform(0.4, 0.7)
        drawn = curve(rng.normal(size=1000))
        links[cause, effect, int(rng.integers(lags)) + 1] = curve, drawn.mean(), size / drawn.std()
    memory, table = rng.uniform(0.3, 0.8, series), rng.normal(size=(rows + 100, series))
    for now in range(lags, len(table)):
        table[now] += memory * table[now - 1]
        for (cause, effect, steps), (curve, mean, size) in links.items():
            table[now, effect] += size * (
                curve(np.clip(table[now - steps, cause] / 1.4, -3, 3)) - mean
            )
    return table[100:], [*links, *((each, each, 1) for each in range(series))]
