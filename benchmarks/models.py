"""Simulated data for the benchmarks, also used at a small size by the tests."""

import numpy as np
from scipy.signal import lfilter

COLUMN_KINDS = (
    "continuous",
    "heavy-tailed",
    "binary",
    "rare-binary",
    "five-level",
    "count",
    "zero-inflated",
    "rounded",
    "partly-missing",
    "category",
)


def column(kind, shape, rng):
    """Independent draws of one kind of column."""
    normal, uniform = rng.normal(size=shape), rng.random(shape)
    match kind:
        case "continuous":
            return normal
        case "heavy-tailed":
            return rng.standard_cauchy(shape)
        case "binary":
            return 1.0 * (uniform < 0.5)
        case "rare-binary":
            return 1.0 * (uniform < 0.04)
        case "five-level":
            return np.floor(5 * uniform)
        case "count":
            return 1.0 * rng.poisson(3, shape)
        case "zero-inflated":
            return np.exp(normal) * (uniform < 0.4)
        case "rounded":
            return np.round(4 * normal)
        case "partly-missing":
            return np.where(uniform < 0.25, np.nan, normal)
        case "category":
            return np.floor(6 * uniform**1.5)
    raise ValueError(kind)


def _rotate(a, b):
    return a + b, a - b


def _polar(radius, turns):
    return radius * np.cos(np.pi * turns), radius * np.sin(np.pi * turns)


def shapes(n, noise, rng):
    """Fourteen kinds of dependence, as a dict of (x, y)."""
    t, s = rng.uniform(-1, 1, (2, n))
    g, e, f = rng.normal(size=(3, n)) * [[1], [noise], [noise]]
    curves = {
        "linear": t / 2,
        "quadratic": t**2,
        "cubic": 2 * t**3 - 1.2 * t,
        "sine2": 0.6 * np.sin(2 * np.pi * t),
        "sine8": np.sin(8 * np.pi * t),
        "step": 0.6 * (t > 0),
    }
    file, rank = rng.integers(4, size=n), 2 * rng.integers(2, size=n)
    clouds = {
        "circle": (_polar(1, t), 0.35),
        "checker": ((file + t / 2, rank + file % 2 + s / 2), 0.4),
        "diamond": (_rotate(t, s), 0.3),
        "spiral": (_polar(2.5 * (t + 1), 2.5 * (t + 1)), 0.5),
    }
    return {
        **{name: (t, curve + e) for name, curve in curves.items()},
        **{name: (x + blur * e, y + blur * f) for name, ((x, y), blur) in clouds.items()},
        "cross": (t, np.sign(s) * t + 0.6 * e),
        "hetero": (t, g * (np.abs(t) + 0.7 * noise)),
        "local": (t, np.where(np.minimum(t, s) > 0.3, t + 0.08 * e, s)),
        "heavy": tuple(np.exp(1.5 * np.array([g, (g + 3 * e) / np.hypot(1, 3 * noise)]))),
    }


def planted(rows, columns, related, rng):
    """A normal table whose first ``related`` columns are noisy functions of one hidden variable."""
    table, hidden = rng.normal(size=(rows, columns)), rng.normal(size=rows)
    curves = hidden, np.abs(hidden) * 1.6, np.sin(2 * hidden) * 1.4, np.tanh(2 * hidden) * 1.2
    for place in range(related):
        table[:, place] = curves[place % 4] + 0.5 * table[:, place]
    return table


CONFOUNDERS = ("linear", "nonlinear", "single-index", "spread", "post-nonlinear", "count", "binary")


def confounded(model, z, columns, rng):
    """``[N, columns]``: columns that all depend on ``z[N, D]``, and are independent given it."""
    n, d = z.shape
    weights = rng.uniform(0.5, 1.5, (d, columns)) / np.sqrt(d)
    index, noise = z @ weights, rng.normal(size=(n, columns))
    bends = (np.sin(2 * z) + z**2 / 2 - 0.5) @ weights
    match model:
        case "linear":
            return index + 0.7 * noise
        case "nonlinear":
            return bends + 0.5 * noise
        case "single-index":
            return np.cos(1.5 * index) + np.tanh(index) + 0.5 * noise
        case "spread":
            return 0.5 * index + (0.3 + np.abs(index)) * noise
        case "post-nonlinear":
            inner = index + 0.7 * noise
            return np.where(np.arange(columns) % 2, inner**3, np.tanh(inner) ** 2)
        case "count":
            return 1.0 * rng.poisson(np.exp(0.5 + 0.7 * index))
        case "binary":
            return 1.0 * (1.5 * index + rng.logistic(size=index.shape) > 0)
        case "tight":
            return index + 0.05 * noise
        case "nearly-determined":
            return np.sin(2 * index) + 0.05 * noise
        case "fast-interaction":
            return np.sin(4 * z[:, :1] * z[:, -1:]) + 0.5 * noise
    raise ValueError(model)


ALTERNATIVES = (
    "linear",
    "nonlinear",
    "hidden cause",
    "collider",
    "spread",
    "sign flip",
    "tail flip",
)


def dependent_given(model, n, d, rng):
    """(x, y, z) where x and y stay related given z."""
    z, (e, f, hidden) = rng.normal(size=(n, d)), rng.normal(size=(3, n))
    index = z.sum(1) / np.sqrt(d)
    x, base = np.tanh(index) + e, np.sin(index)
    match model:
        case "linear":
            return x, base + 0.18 * e + f, z
        case "nonlinear":
            return x, base + 0.4 * np.cos(2 * x) + f, z
        case "hidden cause":
            return x + 0.5 * hidden, base + 0.5 * hidden + f, z
        case "collider":
            z[:, 0] += 0.5 * (e + f)
            return e, f, z
        case "spread":
            return x, base + np.exp(0.2 * e) * f, z
        case "sign flip":
            return x, base + 0.3 * np.sign(z[:, 0]) * e + f, z
        case "tail flip":
            return x, base + 0.3 * np.sign(np.abs(z[:, 0]) - 0.67) * e + f, z
    raise ValueError(model)


def random_dag(nodes, edges, rng):
    """A list of arrows, each from a lower to a higher node."""
    pairs = np.transpose(np.triu_indices(nodes, 1))
    return [tuple(pair) for pair in pairs[rng.permutation(len(pairs))[:edges]].tolist()]


def sample_dag(arrows, nodes, n, rng):
    """Each node is a sum of nonlinear functions of its parents, plus noise."""
    curves = np.tanh, np.abs, lambda v: np.sin(1.5 * v), lambda v: v * v / 2, lambda v: v
    data = np.zeros((n, nodes))
    for node in range(nodes):
        value = 0.6 * rng.normal(size=n)
        for parent in (a for a, b in arrows if b == node):
            strength = rng.choice([-1, 1]) * rng.uniform(0.6, 1.2)
            value += strength * curves[rng.integers(len(curves))](data[:, parent])
        data[:, node] = (value - value.mean()) / value.std()
    return data


def normal_pairs(draws, n, rho, rng):
    x, e = rng.normal(size=(2, draws, n))
    return x, rho * x + (1 - rho**2) ** 0.5 * e


def extreme_rows(draws, n, rare, rng):
    """``rare`` rows lie four to five deviations out in both columns, in a random corner."""
    pair = rng.normal(size=(2, draws, n))
    pair[..., :rare] = rng.uniform(4, 5, (2, draws, rare)) * rng.choice([-1, 1], (2, draws, 1))
    return pair


def hard_shapes(n, rng):
    """Where HHG or xi does well: (x, y) by name. The first four were used to tune the mixture."""
    (t, s, u), (g, e) = rng.uniform(-1, 1, (3, n)), rng.normal(size=(2, n))
    few = rng.random(n) < 2.5 / n**0.5
    return {
        "shared t scale": np.array([g, e]) / np.sqrt(rng.chisquare(n / 50, n)),
        "minority on a line": (g, np.where(few, g + 0.1 * e, e)),
        "minority on a falling line": (t, np.where(few, 0.05 * e - t, s)),
        "12 periods": (t, np.sin(12 * np.pi * t) + n**0.5 / 16 * e),
        "shared log-normal scale": np.array([g, e]) * np.exp(1.8 / n**0.25 * rng.normal(size=n)),
        "minority on a curve": (t, np.where(few, 2 * t * t - 1, s)),
        "minority in a cluster": np.array([g, e]) * np.where(few & (u > -0.5), 0.1, 1)
        + 0.7 * (few & (u > -0.5)),
        "sawtooth of 10": (t, 5 * t % 1 + n**0.5 / 60 * e),
        "20 periods": (t, np.sin(20 * np.pi * t) + 0.4 * e),
    }


def rare_outcome(n, rng):
    """(x, y, z), where y is 1 in about 3% of the rows."""
    z, x = rng.normal(size=(2, n))
    return x + 0.5 * z, 1.0 * (0.6 * x + 0.6 * z + rng.logistic(size=n) > 3.8), z[:, None]


def series(n, columns, memory, rng, shared=0.0):
    """AR(1) columns, or random walks if ``memory`` is 1. ``shared`` correlates their shocks."""
    shocks = shared**0.5 * rng.normal(size=(n, 1)) + (1 - shared) ** 0.5 * rng.normal(
        size=(n, columns)
    )
    return lfilter([1], [1, -memory], shocks, axis=0)


def panel(subjects, steps, columns, rng, balanced=True, memory=1.0, shared=0.0):
    """(table, subject, time): a `series` for each subject, each at a level of its own."""
    lengths = np.full(subjects, steps) if balanced else rng.integers(2, 2 * steps - 1, subjects)
    parts = [
        series(n, columns, memory, rng, shared) + 5 * rng.normal(size=columns) for n in lengths
    ]
    starts = np.zeros(subjects, int) if balanced else rng.integers(steps, size=subjects)
    time = np.concatenate([start + np.arange(n) for start, n in zip(starts, lengths, strict=True)])
    return np.vstack(parts), np.repeat(np.arange(subjects), lengths), time


POSITIVE = {
    "uniform": lambda rng, shape: rng.uniform(0.5, 3, shape),
    "gamma": lambda rng, shape: rng.gamma(3, size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(size=shape),
}
FORMULAS = {
    "z1 / z2": lambda z: z[0] / z[1],
    "z1 z2": lambda z: z[0] * z[1],
    "z1 / z2^2": lambda z: z[0] / z[1] ** 2,
    "z1 z2 / z3": lambda z: z[0] * z[1] / z[2],
    "z1 / z2 + z3": lambda z: z[0] / z[1] + z[2],
}


def derived(formula, kind, n, columns, rng):
    """(table, z): copies of a formula of positive conditions, with noise of 5% of its median."""
    z = POSITIVE[kind](rng, (3 if "z3" in formula else 2, n))
    value = FORMULAS[formula](z)[:, None]
    return value + 0.05 * np.median(value) * rng.normal(size=(n, columns)), z.T


def counts(n, means, rng, shared=1.0):
    """(table, depth): Poisson counts in proportion to a log-normal depth, times ``shared[N]``."""
    depth = rng.lognormal(-0.18, 0.6, n)
    return rng.poisson(np.outer(depth * shared, means)), depth


def sites(n, levels, effect, rng):
    """(site, y, z): a category of many levels that shifts a number z, and by ``effect`` a flag."""
    site = rng.integers(levels, size=n)
    z = rng.normal(size=levels)[site] + rng.normal(size=n)
    flag = z + effect * rng.normal(size=levels)[site] + rng.logistic(size=n) > 0
    return np.char.add("site ", site.astype(str)), flag, z


def standard_network(name, n, seed):
    """A sample of one of pgmpy's networks, as categories, and its arrows."""
    from pgmpy.utils import get_example_model

    model = get_example_model(name)
    frame = model.simulate(n, seed=seed, show_progress=False)
    return frame[sorted(model.nodes)].astype(str), list(model.edges)
