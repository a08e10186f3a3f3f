import sys

import typer

from cbmp_experiments._bench.run import bench
from cbmp_experiments._cli import exit_code

sys.exit(exit_code(lambda: typer.run(bench)))
