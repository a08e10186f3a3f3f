"""The code that numba keeps on disk is never stale, and failing to keep it costs only time."""

import ast
import dis
import gc
import importlib
import inspect
import os
import pkgutil
import subprocess
import sys
import weakref
from functools import cache
from importlib.util import resolve_name
from types import CodeType, FunctionType

import numpy as np
import pytest

from cbmp_gym._engine import actions, period
from cbmp_gym._utils import intrinsics, jit, row_kernel

PACKAGES = ("cbmp_gym", "cbmp_exact", "cbmp_agents", "cbmp_field", "cbmp_experiments")
ALWAYS_WATCHED = jit.__name__, intrinsics.__name__
# These make their kernels on demand.
MAKERS = (period.period_kernel, actions._reader)


@cache
def imports_of(module):
    """Each name that a module imports from another, with where it is from and its name there."""
    loaded = sys.modules[module]
    return {
        alias.asname or alias.name: (
            resolve_name("." * node.level + (node.module or ""), loaded.__package__),
            alias.name,
        )
        for node in ast.walk(ast.parse(inspect.getsource(loaded)))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }


@cache
def definitions_of(module):
    """The names that each assignment at a module's top level is computed from."""
    return {
        target.id: {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        for node in ast.parse(inspect.getsource(sys.modules[module])).body
        if isinstance(node, ast.Assign | ast.AnnAssign)
        for target in ast.walk(node)
        if isinstance(target, ast.Name) and isinstance(target.ctx, ast.Store)
    }


def globals_of(code):
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return names.union(*(globals_of(part) for part in code.co_consts if isinstance(part, CodeType)))


def modules_compiled_into(function):
    """Our files that define what a function uses, directly or through helpers and constants."""
    found, seen = set(), set()
    pending = [(function.__module__, name) for name in globals_of(function.__code__)]
    while pending:
        module, name = place = pending.pop()
        if place in seen or not module.startswith(PACKAGES) or module in ALWAYS_WATCHED:
            continue
        seen.add(place)
        value = inspect.unwrap(getattr(sys.modules[module], name, None))
        if inspect.ismodule(value):
            found |= {value.__name__} if value.__name__.startswith(PACKAGES) else set()
        elif name in imports_of(module):
            pending.append(imports_of(module)[name])
        else:
            found.add(module)
            is_function = inspect.isfunction(value) and value.__module__ == module
            used = globals_of(value.__code__) if is_function else definitions_of(module).get(name)
            pending += [(module, other) for other in used or ()]
    return found - {function.__module__}


def test_every_kernel_names_the_modules_that_it_compiles_in():
    modules = [
        importlib.import_module(found.name)
        for package in PACKAGES
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        if not found.name.endswith("__main__")
    ]
    sources = (inspect.getsource(module) for module in modules if module is not jit)
    assert sum(source.count("specialised(") for source in sources) == len(MAKERS)
    for make in MAKERS:
        make(None)
    kernels = [
        one for one in gc.get_objects() if type(one) is FunctionType and "watched" in vars(one)
    ]
    used = {function: modules_compiled_into(inspect.unwrap(function)) for function in kernels}
    assert any("cbmp_exact._inspections.model" in names for names in used.values())
    unwatched = {
        f"{function.__module__}.{function.__name__}": missing
        for function, names in used.items()
        if (missing := names - set(function.watched))
    }
    assert unwatched == {}


@row_kernel()
def _add_first_row(pair, out):
    (table, scale), row = pair, out[0]
    for column, entry in enumerate(table[0]):
        row[column] += scale * entry


def test_a_row_kernel_writes_through_views_and_keeps_no_array_alive():
    table, out = np.ones((2, 3)), np.zeros((2, 3))
    _add_first_row((table, 2.0), out)
    assert out.tolist() == [[2, 2, 2], [0, 0, 0]]
    references = weakref.ref(table), weakref.ref(out)
    del table, out
    gc.collect()
    assert [reference() for reference in references] == [None, None]


@pytest.mark.skipif(sys.platform == "win32", reason="It has no limit on the size of files.")
@pytest.mark.parametrize("decorator", ["kernel", "row_kernel()"])
def test_a_failed_write_is_survived_and_brings_back_no_older_code(decorator, tmp_path):
    def run(answer, before=""):
        source = f"from cbmp_gym._utils import *\n@{decorator}\ndef answer(): return {answer}\n"
        if not (path := tmp_path / "own.py").exists() or path.read_text() != source:
            path.write_text(source)
        command = [sys.executable, "-B", "-c", f"import own; {before}print(own.answer())"]
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    first, again = run(1), run(1)
    assert first.stdout == again.stdout == "1\n"
    assert "is compiling" in first.stderr
    assert again.stderr == ""
    # The index fits under this limit, and the code does not.
    limited = run(22, "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (2048, 2048)); ")
    assert (limited.returncode, limited.stdout) == (0, "22\n")
    assert "NUMBA_CACHE_DIR" in limited.stderr
    assert run(22).stdout == "22\n"
