"""Tables with known links or known modules, as plain numbers or in a mix of kinds with gaps."""

import numpy as np
import pandas as pd

CURVES = (np.square, np.abs, lambda x: np.sin(2 * x), lambda x: np.cos(2 * x))
_LINKS = (*CURVES, np.positive, lambda x: np.tanh(2 * x))


def _standard(values):
    return (values - values.mean()) / values.std()


def _bins(values, count):
    return np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)


def _labels(values, count, rng):
    return pd.Categorical(rng.permutation(count)[_bins(values, count)].astype(str))


_KINDS = (
    lambda values, rng: values,
    lambda values, rng: np.exp(2 * values),
    lambda values, rng: 1.0 * (values > np.quantile(values, rng.uniform(0.4, 0.7))),
    lambda values, rng: 1.0 * _bins(values, 5),
    lambda values, rng: np.floor(2 * np.exp(values.clip(max=5))),
    lambda values, rng: np.maximum(values - np.median(values), 0),
    lambda values, rng: _labels(values, 4, rng),
    lambda values, rng: _labels(values, 12, rng),
)


def _observed(values, mixed, rng):
    return pd.Series(_KINDS[rng.integers(len(_KINDS)) if mixed else 0](values, rng))


def _frame(columns, gaps, rng):
    """Each column lacks a share of its rows, which is ``gaps`` on average."""
    shares = rng.uniform(0, 2 * gaps, len(columns))
    holed = (c.mask(rng.random(c.size) < share) for c, share in zip(columns, shares, strict=True))
    return pd.DataFrame({f"c{place}": column for place, column in enumerate(holed)})


def tree(columns, rows, noise, rng, mixed=False, gaps=0.0):
    """Each column is a curve of what is seen of an earlier one. Also gives the links."""
    found, links = [_observed(rng.normal(size=rows), mixed, rng)], set()
    for child in range(1, columns):
        parent = rng.integers(child)
        cause = found[parent]
        if cause.dtype == "category":
            effect = rng.normal(size=cause.cat.categories.size)[cause.cat.codes]
        else:
            cause = _standard(np.log(cause) if cause.min() > 0 else cause).to_numpy()
            effect = (
                _LINKS[rng.integers(len(_LINKS))](cause) if np.unique(cause).size > 2 else cause
            )
        values = _standard(_standard(effect) + noise * rng.normal(size=rows))
        found.append(_observed(values, mixed, rng))
        links.add((f"c{parent}", f"c{child}"))
    return _frame(found, gaps, rng), links


def modules(sizes, rows, rng, loadings=(0.6, 0.9), noise=100, shared=0.0, copies=0.0, **kinds):
    """Every third member of a module follows a curve of its factor. Also gives labels and factors.

    The factors have ``shared`` of their variance in common, and a member is followed by a near-copy
    with the chance ``copies``. ``kinds`` are ``mixed`` and ``gaps``.
    """
    own, common = rng.normal(size=(len(sizes), rows)), rng.normal(size=rows)
    factors, found, labels = (1 - shared) ** 0.5 * own + shared**0.5 * common, [], []
    for label, (size, factor) in enumerate(zip(sizes, factors, strict=True)):
        for member in range(size):
            effect = CURVES[rng.integers(len(CURVES))](factor) if member % 3 == 2 else factor
            loading = rng.uniform(*loadings) * rng.choice([-1, 1])
            values = loading * _standard(effect) + (1 - loading**2) ** 0.5 * rng.normal(size=rows)
            found.append(values)
            while rng.random() < copies:
                found.append(values + 0.05 * rng.normal(size=rows))
            labels += [label] * (len(found) - len(labels))
    found += list(rng.normal(size=(noise, rows)))
    seen = [_observed(values, kinds.get("mixed"), rng) for values in found]
    return _frame(seen, kinds.get("gaps", 0), rng), np.array(labels + [-1] * noise), factors.T


def among_lines(columns, rows, rng, noise=0.1):
    """Columns that all follow one factor, but for the last eighth. Each of those makes a circle, a
    wave or a checkerboard with one of the others, and most of them have a trend with it too."""
    loadings = rng.uniform(0.4, 0.9, columns)
    table = loadings * rng.normal(size=(rows, 1))
    table += np.sqrt(1 - loadings**2) * rng.normal(size=(rows, columns))
    for k in range(columns // 8):
        u, size = (table[:, k].argsort().argsort() + 0.5) / rows, 2 + k // 3 % 5
        squares = rng.integers(size, size=rows) * 2 + np.floor(2 * size * u) % 2 + rng.random(rows)
        circle = rng.choice([-1, 1], rows) * np.sqrt(4 * u * (1 - u))
        pattern = circle, np.sin(2 * np.pi * size * u), squares / size - 1
        blur = noise * rng.uniform(0.2, 1) * rng.normal(size=rows)
        table[:, -1 - k] = pattern[k % 3] + blur / size + rng.uniform(0, 1) * u
    return table
