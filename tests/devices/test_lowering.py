"""What can be checked of a GPU without one: every kernel lowers for CUDA, and counts exactly."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from jax import export

import jaxmrit as jm
from benchmarks import compiled as gpu
from jaxmrit._devices import launcher as devices
from jaxmrit._differential import clusters
from jaxmrit._differential import kernel as differences
from jaxmrit._kernel.counting import tables
from jaxmrit._kernel.evidence import (
    confounding,
    levels,
    margins,
    products,
    strata,
    subjects,
    surface,
)
from jaxmrit._kernel.evidence import dirichlet as evidence
from jaxmrit._kernel.regression import residuals as regression
from jaxmrit._kernel.regression import sweeps
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.search import glance, many, pair, prescreen, sifting
from jaxmrit._kernel.spec import GPU
from jaxmrit._modules import kernel as precision
from jaxmrit._networks.kernels import bdeu, design, parents
from tests.helpers import mixed_table

KERNELS = {
    tables.count_pairs,
    tables.select_boundaries,
    tables.margins,
    margins.describe_columns,
    prescreen.prescreen,
    pair.refine,
    glance.by_row,
    glance.glance,
    sifting.sift,
    surface.pvalues,
    regression.prepare,
    regression.local_ranks,
    regression.remove_means,
    regression.remove_smooth,
    sweeps.add_rows,
    sweeps.sweep,
    sweeps.partial_squares,
    products.compare,
    products.exact_groups,
    levels.compare,
    confounding.confounded,
    strata.compare,
    differences.compare,
    subjects.compare,
    clusters.variances,
    design.gram,
    precision.by_rows,
    precision.by_features,
    precision.block_squares,
    parents.numbers,
    parents.levels,
    bdeu.tables,
    many.search_many,
    many.equal_count_bins,
    many.regular_grid,
}


@pytest.fixture(scope="module")
def programs():
    """Each kernel that real calls dispatch, with its arguments, flattened for ``export``."""
    seen, compiled = {}, devices.compiled

    def recording(kernel, static, *rest):
        def call(*arguments):
            seen[kernel, str(static), str(jax.tree.structure(arguments))] = static, arguments
            return compiled(kernel, static, *rest)(*arguments)

        return call

    table = mixed_table(np.random.default_rng(0), 30, 8)
    x, y = table.T[:2]
    labels = np.array(list("abc") * 10)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(devices, "compiled", recording)
        jm.pairwise(table, pvalue=True)
        jm.pairwise(np.random.default_rng(0).normal(size=(30, 64)))
        jm.pairwise({"x": x, "a": labels, "b": labels[::-1]})
        for method in ("calibrated", "paper"):
            for engine in ("factored", "dense"):
                jm.independence_test(x, y, method=method, engine=engine, pvalue=False)
        gpu.other_kernels()
    assert {kernel for kernel, *_ in seen} - {evidence.log_factorials} == KERNELS
    found = [
        (partial(kernel, **_for_gpu(static)), given)
        for (kernel, *_), (static, given) in seen.items()
    ]
    found.append((evidence.table_log_bayes_factor, [np.ones((2, 2))] * 4))
    found.append((partial(evidence.log_factorials, 64), []))
    found.append((jm.core.independence_test, [x, y]))
    return [_flattened(*each) for each in found]


def _for_gpu(static):
    return static | {"profile": GPU} if "profile" in static else static


def _flattened(function, arguments):
    leaves, tree = jax.tree.flatten(list(arguments))
    return jax.jit(lambda *flat: jax.tree.leaves(function(*tree.unflatten(flat)))), leaves


def _host_calls(function, arguments):
    """The custom calls in the CUDA program, other than the device's own operations."""
    with kernel_scope():
        text = export.export(function, platforms=["cuda"])(*arguments).mlir_module()
    assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
    return {
        name
        for name in re.findall(r"custom_call @(\w+)", text)
        if not name.startswith(("cu", "mhlo"))
    }


def _inexact_multiplies(jaxpr):
    """Counts come from booleans into float32. Any other multiply has to rule out TF32."""
    made_by = {id(out): equation for equation in jaxpr.eqns for out in equation.outvars}

    def is_boolean(operand):
        source = made_by.get(id(operand))
        return (
            bool(source)
            and source.primitive.name == "convert_element_type"
            and source.invars[0].aval.dtype == bool
        )

    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (out,) = equation.outvars
            counts = all(map(is_boolean, equation.invars)) and out.aval.dtype == np.float32
            wide = all(value.aval.dtype == np.float64 for value in (*equation.invars, out))
            wide |= equation.params["precision"] == (jax.lax.Precision.HIGHEST,) * 2
            yield None if counts or wide else equation
        for value in jax.tree.leaves(list(equation.params.values())):
            if hasattr(value, "eqns"):
                yield from _inexact_multiplies(getattr(value, "jaxpr", value))


@pytest.mark.slow
def test_every_kernel_lowers_for_cuda_with_no_host_callback(programs):
    for program in programs:
        assert _host_calls(*program) == set()


@pytest.mark.slow
def test_every_multiply_is_exact_under_tf32_and_bfloat16(programs):
    with kernel_scope():
        verdicts = [
            v for f, given in programs for v in _inexact_multiplies(f.trace(*given).jaxpr.jaxpr)
        ]
    assert len(verdicts) > 20
    assert [verdict for verdict in verdicts if verdict is not None] == []


def _lapack_batches(function, arguments):
    """The number of matrices in each call of LAPACK."""
    with kernel_scope():
        text = function.trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()
    shapes = re.findall(r"custom_call @lapack.*? : \(tensor<([\dx]*)xf", text)
    return [int(np.prod(list(map(int, shape.split("x")))[:-2])) for shape in shapes]


@pytest.mark.slow
def test_lapack_gets_one_matrix_at_a_time(programs):
    """Given more, it waits for XLA's own threads. Once all of those wait, the process hangs."""
    assert {size for program in programs for size in _lapack_batches(*program)} == {1}


def test_the_checks_can_fail():
    assert _lapack_batches(jax.jit(jax.numpy.linalg.eigh), [np.ones((3, 2, 2))]) == [3]
    counts = np.ones((2, 2), np.float32)
    assert any(_inexact_multiplies(jax.make_jaxpr(jax.jit(lambda a: a @ a))(counts).jaxpr))
    calling = jax.jit(
        lambda a: jax.pure_callback(np.negative, jax.ShapeDtypeStruct((2, 2), "f4"), a)
    )
    with pytest.raises((NotImplementedError, ValueError)):  # export itself refuses a callback
        _host_calls(calling, [counts])
