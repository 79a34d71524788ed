"""Prints each stated minimum of pyproject.toml as an exact version, for pip's --constraint."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = (extras[name] for name in extras if name not in ("dev", "bench"))
for requirement in sorted({*project["dependencies"], *(r for each in for_users for r in each)}):
    if match := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.+)", requirement):
        print(f"{match[1]}=={match[2]}")
