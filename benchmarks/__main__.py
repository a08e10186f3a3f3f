import sys

import typer

from cbmp_experiments._cli import exit_code
from .run import bench

sys.exit(exit_code(lambda: typer.run(bench)))
