"""The `cbmp` command: one file for each subcommand, registered in `app.py`.

A command imports the other layers inside its functions, never at the top, so that `cbmp --help`
loads no NumPy and each command loads only what it uses.
"""

from .app import main
from .ending import exit_code
