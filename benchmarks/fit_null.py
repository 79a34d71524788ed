"""Refit the surface of critical values behind the default p-values. Takes about 40 minutes.

Run it after any change to the default statistic; tests/pvalues fails until you do.
"""

import argparse
import multiprocessing
import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.special import digamma, polygamma

from jaxmrit._kernel.evidence.surface import CENTRES, LEVELS, predict
from jaxmrit._pvalues import fitted

from . import margins

SEED = 2001
CASES, REAL_CASES, DRAWS = 6000, 2000, 6144
LONG_EVERY, LONG_DRAWS = 50, 50_000
"""Some cases get enough draws for the smallest level."""
UNTIED = (*range(4, 34), *np.geomspace(36, 1000, 18).astype(int), 3000, 10**4, 10**5, 10**6)
"""Untied columns are the commonest, so their nulls are measured closely."""
UNTIED_WEIGHT = 8
"""Among so many odd margins, the fit would be loose for them, and lose power in the far tail."""
HIDDEN = 32
CAUTION = 2.0
"""The fit's own standard errors that are added to each critical value."""
COVERED = 0.98
"""The surface is used near its centres, within the distance that covers this share of the
fitted margins. The others are too few to vouch for their surroundings."""
_STEPS, _DECAY = 12_000, 0.1


def measure(number):
    """One case's features, its critical values, and their sampling variances."""
    rng = np.random.default_rng([SEED, number])
    if number < len(UNTIED):
        case, draws = (
            margins.untied_case(UNTIED[number]),
            250_000 if UNTIED[number] <= 100 else LONG_DRAWS,
        )
    else:
        draw = margins.random_case if number < len(UNTIED) + CASES else margins.real_case
        case, draws = draw(rng), DRAWS if number % LONG_EVERY else LONG_DRAWS
    if np.prod([len(margin.bins) for margin in case[0]]) > 2000:
        draws = 1024
    features = []

    def keep(tested):
        features.append(np.asarray(tested.prescreened.null_inputs.features)[0])
        return tested.found.log_bayes_factor

    ordered = np.sort(margins.simulate(case, draws, keep, SEED))[::-1]
    rank = np.maximum(np.round(LEVELS * draws + 0.5), 1).astype(int)
    # The tail is close to exponential, so its order statistics have a known bias and variance.
    bias = np.where(rank < 20, np.log(LEVELS * draws) - digamma(rank), 0)
    return features[0], ordered[rank - 1] - bias, polygamma(1, rank) * (1 - LEVELS)


def fit(features, critical, noise):
    """Maximum likelihood for the critical values and for the error left in them, by Adam."""
    rng, flat = np.random.default_rng(SEED), features.reshape(-1, features.shape[2])
    # Decorrelated features train far sooner. The change is folded into the first layer after.
    centre, (values, vectors) = flat.mean(0), np.linalg.eigh(np.cov(flat.T))
    whiten = np.kron(np.eye(2), vectors / np.sqrt(values + 0.02))
    sizes = {
        "first": (len(whiten), HIDDEN),
        "second": (HIDDEN, HIDDEN),
        "last": (HIDDEN, 2 * LEVELS.size),
    }
    weights = {f"{name}_weights": rng.normal(0, 0.3 / s[0] ** 0.5, s) for name, s in sizes.items()}
    weights |= {f"{name}_bias": np.zeros(size[1]) for name, size in sizes.items()}

    def unfolded(weights):
        first = whiten @ weights["first_weights"]
        bias = weights["first_bias"] - np.tile(centre, 2) @ first
        return weights | {"first_weights": first, "first_bias": bias}

    def loss(weights):
        expected, error = predict(unfolded(weights), features.astype(np.float32))
        spread = error**2 + noise + 0.03**2
        misfit = ((critical - expected) ** 2 / spread + jnp.log(spread)).sum() / 2
        return misfit + sum((w**2).sum() for n, w in weights.items() if "weights" in n) / _DECAY

    def step(state, number):
        weights, mean, square = state
        slope = jax.grad(loss)(weights)
        mean = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, mean, slope)
        square = jax.tree.map(lambda s, g: 0.99 * s + 0.01 * g * g, square, slope)
        rate = 0.005 * (1 + jnp.cos(np.pi * number / _STEPS)) * jnp.minimum(number / 200, 1)
        weights = jax.tree.map(
            lambda w, m, s: w - rate * m / (s**0.5 + 1e-8), weights, mean, square
        )
        return (weights, mean, square), None

    weights = jax.tree.map(jnp.float32, weights)
    zeros = jax.tree.map(jnp.zeros_like, weights)
    (weights, *_), _ = jax.lax.scan(step, (weights, zeros, zeros), jnp.arange(_STEPS))
    return jax.tree.map(np.asarray, unfolded(weights)) | {"caution": np.float32(CAUTION)}


def domain(features):
    """For `surface.is_familiar`. Directions in which the margins hardly vary count for less."""
    flat = features.reshape(-1, features.shape[2])
    values, vectors = np.linalg.eigh(np.cov(flat.T))
    metric = vectors / np.sqrt(values + 0.3)
    centres = kmeans(flat @ metric, CENTRES, iter=3, seed=SEED)[0]
    reach = np.quantile(vq(flat @ metric, centres)[1], COVERED)
    return {"metric": np.float32(metric / reach), "centres": np.float32(centres / reach)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a file to save the simulations in, or reuse")
    keep = parser.parse_args().keep
    if keep and keep.exists():
        measured = pickle.loads(keep.read_bytes())
    else:
        with multiprocessing.get_context("spawn").Pool() as pool:
            measured = pool.map(measure, range(len(UNTIED) + CASES + REAL_CASES), chunksize=4)
        if keep:
            keep.write_bytes(pickle.dumps(measured))
    features, critical, noise = map(np.array, zip(*measured, strict=True))
    cases = np.arange(len(measured))
    cases = np.repeat(cases, np.where(cases < len(UNTIED), UNTIED_WEIGHT, 1))
    weights = fit(features[cases], critical[cases], noise[cases])
    np.savez(str(fitted.FILE), **weights, **domain(features))
