"""The `cbmp` command: one file for each subcommand, registered in `app.py`.

A command imports the other layers inside its functions, never at the top, so that `cbmp --help`
loads no NumPy and each command loads only what it uses.
"""

from cbmp_experiments._cli.app import main
from cbmp_experiments._cli.ending import exit_code
from cbmp_experiments._cli.sweep import SchedulerOption, WorkersOption, conclude
