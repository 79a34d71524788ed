"""Sphinx's settings: ``sphinx-build -W docs build/site``.

The pages link to each other as files, so that they also read well in the repository.
"""

import inspect
import re
from argparse import SUPPRESS
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.docutils import SphinxDirective

import jaxmrit
from jaxmrit._base.options import defined
from jaxmrit._cli.commands import build_parser

HERE = Path(__file__).parent

project, release = "jaxmrit", jaxmrit.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc"]
nitpicky, smartquotes = True, False
html_theme, html_title = "furo", f"jaxmrit {release}"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_math_renderer = "mathml"

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # the tests run the notebooks, and compare what they have stored
nb_merge_streams = True

default_role = "py:obj"
autodoc_typehints, autodoc_member_order, autodoc_class_signature = "none", "bysource", "separated"
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    "inherited-members": "object,tuple,BaseException,BaseEstimator,SelectorMixin",
    "special-members": "__getitem__",
    "exclude-members": "__init__,__new__",
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("|".join(["", *(c.replace("|", r"\|") for c in line), ""]) for line in lines)


class Options(SphinxDirective):
    """The table of the options that the functions share."""

    def run(self):
        options = ((name, each) for name, (_, each) in defined().items())
        rows = [[f"`{name}`", f"`{each.default!r}`", each.help] for name, each in options]
        return self.parse_text_to_nodes(table(["Option", "Default", "Meaning"], rows))


class Commands(SphinxDirective):
    """Each command's own flags, and then each group of flags that several commands share."""

    def run(self):
        commands = build_parser()._subparsers._group_actions[0].choices  # noqa: SLF001
        listed = {name: list(flags(parser)) for name, parser in commands.items()}
        groups = {}  # by title and row, the commands that have it
        for name, rows in listed.items():
            for title, row in rows:
                groups.setdefault(title, {}).setdefault(row, []).append(name)
        shared = {title: rows for title, rows in groups.items() if is_shared(title, rows)}
        own = (
            (f"jaxmrit {name}", parser.description, [r for k, r in listed[name] if k not in shared])
            for name, parser in commands.items()
        )
        return [self.section(*each) for each in (*own, *map(shared_section, shared.items()))]

    def section(self, title, summary, rows):
        body = self.parse_text_to_nodes(f"{summary}\n\n{table(['Argument', 'Meaning'], rows)}")
        return nodes.section("", nodes.title(text=title), *body, ids=[nodes.make_id(title)])


def is_shared(title, rows):
    return title not in ("positional arguments", "options") and max(map(len, rows.values())) > 2


def shared_section(group):
    title, rows = group
    users, marked = dict.fromkeys(name for names in rows.values() for name in names), []
    for (flag, text), names in rows.items():
        only = f". Only for {', '.join(names)}." if len(names) < len(users) else ""
        marked.append((flag, text + only))
    return f"Flags: {title}", f"For {', '.join(users)}.", marked


def flags(parser):
    """Each group's title, with each of its arguments as --help spells and explains it."""
    spell = parser._get_formatter()._format_action_invocation  # noqa: SLF001
    for group in parser._action_groups:  # noqa: SLF001
        for action in group._group_actions:  # noqa: SLF001
            if action.help != SUPPRESS and action.dest != "help":
                text = re.sub(r"[_*]", r"\\\g<0>", action.help % {})
                yield group.title, (f"`{spell(action)}`", text)


def link_to_options(app, what, name, thing, options, lines):
    """Name the options that a docstring ends with, in place of explaining them again."""
    if "Options:" in lines:
        names = [each for each in inspect.signature(thing).parameters if each in defined()]
        lines[lines.index("Options:") :] = [f":ref:`Options <options>`: {', '.join(names)}.", ""]


def short_signature(app, what, name, thing, options, signature, returns):
    if what == "class":
        return "", None  # results are returned, never made
    if inspect.isroutine(thing) and "Options:" in (thing.__doc__ or ""):
        return re.sub(r"(\*, )?method='calibrated'.*", "**options)", signature), None


def copy_notebooks(app):
    """Sphinx reads only this folder."""
    (HERE / "notebooks").mkdir(exist_ok=True)
    for path in (HERE.parent / "notebooks").glob("*.ipynb"):
        text = path.read_text("utf-8").replace("](../docs/", "](../")
        (HERE / "notebooks" / path.name).write_text(text, "utf-8")


def link_to_copies(app, page, source):
    source[0] = source[0].replace("](../notebooks/", "](notebooks/")


def mathml(writer, node):
    """Browsers draw MathML themselves, so a formula needs no script and no network."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app):
    app.add_directive("options", Options)
    app.add_directive("commands", Commands)
    app.add_html_math_renderer("mathml", (mathml, None), (mathml, None))
    app.connect("autodoc-process-docstring", link_to_options)
    app.connect("autodoc-process-signature", short_signature)
    app.connect("builder-inited", copy_notebooks)
    app.connect("source-read", link_to_copies)
