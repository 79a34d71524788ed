"""The host's part of a run: what would remain if the device took no time."""

from collections import defaultdict
from contextlib import contextmanager
from itertools import cycle
from unittest import mock

import jax

from jaxmrit._devices.compiler import Program, _Build, fulfilled
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.spec import GPU

from .report import seconds

_READ_BACK = 2**18
"""Larger results mostly go only to the next kernel, so one copy of each stands for all."""


@contextmanager
def launchers(**settings):
    """Within this, every new `Launcher` has these attributes."""
    start = Launcher.__init__

    def changed(launcher, *arguments, **named):
        start(launcher, *arguments, **named)
        vars(launcher).update(settings)

    with mock.patch.object(Launcher, "__init__", changed):
        yield


def gpu_operands():
    """Within this, a CPU computes with a GPU's types, in batches of its own size."""
    return launchers(profile=GPU)


@contextmanager
def gpu_batches():
    """Within this, a CPU takes a GPU's tiles and blocks, with its own types."""
    with (
        launchers(on_cpu=False, _capacity=lambda: 2**35),
        mock.patch("jaxmrit._devices.launcher._CPU_ELONGATION", 1),
    ):
        yield


def host_seconds(work, repeats=3):
    """The time of ``work`` on one thread, when each kernel at once gives what it gave before.

    Everything of ours is timed, up to the call of a compiled program.
    """
    call, answers, replays = Program.__call__, defaultdict(list), {}

    def record(program, *arguments):
        found = fulfilled(call(program, *arguments))
        key = program, str(jax.tree.map(jax.numpy.shape, arguments))
        first = answers[key][0] if answers[key] else found
        kept = jax.tree.map(lambda new, old: new if new.nbytes <= _READ_BACK else old, found, first)
        answers[key].append(kept)
        return found

    def replay(program, shapes):
        turns = replays[program, str(jax.tree.unflatten(shapes[0], [s for s, _ in shapes[1]]))]
        return _Build.of(lambda *_: next(turns))

    def replayed():
        replays.update({key: cycle(each) for key, each in answers.items()})
        for program, _ in answers:
            program._built = {}
        return seconds(work)

    with launchers(workers=1):
        with mock.patch.object(Program, "__call__", record):
            work()
        built = {program: program._built for program, _ in answers}
        try:
            with mock.patch.object(Program, "_build", replay):
                return min(replayed() for _ in range(repeats))
        finally:
            for program, kernels in built.items():
                program._built = kernels
