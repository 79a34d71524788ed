"""The table of commands, and the parser that is made from it."""

import sys
from argparse import ArgumentParser
from importlib import import_module
from typing import Any, NoReturn

from jaxmrit._cli.flags import TABLES_OF

COMMANDS = {
    "demo": ("_pairwise.demo", "find planted relations in a generated table"),
    "pairs": ("_pairwise.command", "rank every pair of columns by its evidence of dependence"),
    "show": ("_saved.command", "list, filter and write the pairs of a saved result"),
    "test": ("_cli.test", "test one pair of columns"),
    "select": ("_selection.command", "find the fewest columns that a target needs"),
    "differential": (
        "_differential.command",
        "find the pairs whose relation differs between groups",
    ),
    "graph": ("_networks.command", "learn a causal graph over the columns, by the PC algorithm"),
    "network": ("_networks.command", "learn a Bayesian network, by a search over orders"),
}
"""For each command, the module with its ``run(args, console)``, and a summary. Flags come from
``add_NAME(parser)`` in the ``flags.py`` beside that module. Those import nothing heavy, so that
--help is instant. ``run`` checks its arguments and reads its file before it imports JAX."""


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break as soon as a flag was added.
        super().__init__(allow_abbrev=False, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """--depth and --compositional take a word only beside --other, so a name may follow."""
        words = list(sys.argv[1:] if args is None else args)
        has_other = any(word.split("=")[0] == "--other" for word in words)
        for index, word in enumerate(words):
            takes_word = getattr(self._option_string_actions.get(word), "nargs", 0) == "?"
            if takes_word and not (
                has_other and set(words[index + 1 : index + 2]) & set(TABLES_OF[1:])
            ):
                words[index] += f"={TABLES_OF[0]}"
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="jaxmrit",
        description="Find which columns of a table are related, in any shape.",
        epilog="Start with 'jaxmrit demo'. Each command has its own --help.",
    )
    parser.add_argument(
        "--version", action="version", version=f"jaxmrit {sys.modules['jaxmrit'].__version__}"
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (module, summary) in COMMANDS.items():
        own = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        getattr(import_module(f"jaxmrit.{module.split('.')[0]}.flags"), f"add_{name}")(own)
    return parser
