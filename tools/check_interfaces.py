"""Check that a folder is imported only through its __init__.py, and no file by a private name.

`make lint` runs it. The order of the folders is checked by import-linter; see pyproject.toml.
"""

import ast
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def faults(file: Path, module: list[str], packages: dict[str, Path]) -> Iterator[str]:
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            origin = module[: -node.level or 0] + (node.module.split(".") if node.module else [])
            paths = [[*origin, alias.name] for alias in node.names]
        elif isinstance(node, ast.Import):
            paths = [alias.name.split(".") for alias in node.names]
        else:
            continue
        for path in (path for path in paths if path[0] in packages and len(path) > 2):
            where, name = f"{file}:{node.lineno}", ".".join(path)
            enters_a_file = packages[path[0]].joinpath(path[1], f"{path[2]}.py").exists()
            if enters_a_file and path[:2] != module[:2]:
                yield f"{where}: {name} is inside another folder. Import from its __init__.py."
            elif path[-1].startswith("_"):
                yield f"{where}: {name} is private to its file."


def all_faults(root: Path) -> list[str]:
    settings = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    folders = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    packages = {Path(folder).name: root / folder for folder in folders}
    return [
        fault
        for folder in packages.values()
        for file in sorted(folder.rglob("*.py"))
        for fault in faults(file, list(file.relative_to(folder.parent).parts), packages)
    ]


if __name__ == "__main__":
    sys.exit("\n".join(all_faults(Path(sys.argv[1]) if sys.argv[1:] else ROOT)) or 0)
