"""The process around a command: its errors, its notes and its exit code."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from jaxmrit._base.errors import JaxmritWarning, is_out_of_memory
from jaxmrit._base.options import defined, parse_options
from jaxmrit._cli.commands import COMMANDS, build_parser
from jaxmrit._cli.console import Console

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141
_OUT_OF_MEMORY = (
    "ran out of memory; close other programs, or test fewer rows, columns, conditions or candidates"
)
_GC_THRESHOLDS = 100_000, 100
"""Importing and tracing make a million lasting objects, which the default would keep rescanning."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    console = Console()
    try:
        parser = build_parser()
        args = parser.parse_args(arguments)
        args.words = sys.argv[1:] if arguments is None else list(arguments)
        if args.command is None:
            parser.print_help()
            return 0
        parse_options({name: value for name, value in vars(args).items() if name in defined()})
        with warnings.catch_warnings():
            warnings.simplefilter("always", JaxmritWarning)
            # A damaged cache entry costs only a compile.
            warnings.filterwarnings("ignore", "Error .* persistent compilation cache")
            warnings.showwarning = lambda message, *_, **__: console.note(str(message))
            import_module(f"jaxmrit.{COMMANDS[args.command][0]}").run(args, console)
        console.release()
        sys.stdout.flush()
    except KeyboardInterrupt as stop:
        for found in getattr(stop, "__notes__", ()):  # what the command had so far
            print(found, flush=True)
        console.fail("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED
    except OSError as error:
        named = error.filename is not None and error.strerror
        console.fail(f"error: {error.filename}: {error.strerror}" if named else f"error: {error}")
        return BAD_INPUT
    except (ValueError, TypeError, ImportError, MemoryError, RuntimeError) as error:
        if is_out_of_memory(error):
            console.fail(f"error: {_OUT_OF_MEMORY}")
        elif isinstance(error, RuntimeError):
            raise
        else:
            console.fail(f"error: {error}")
        return BAD_INPUT
    return 0


def run() -> NoReturn:
    """The ``jaxmrit`` program."""
    os.environ.setdefault("MPLBACKEND", "agg")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # several can share a GPU
    gc.set_threshold(*_GC_THRESHOLDS)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    code = main()
    if code in (INTERRUPTED, PIPE_CLOSED):
        os._exit(code)  # without waiting for a compile, or flushing into a closed pipe
    gc.freeze()  # or Python would scan those objects again as it shuts down, for half a second
    sys.exit(code)
