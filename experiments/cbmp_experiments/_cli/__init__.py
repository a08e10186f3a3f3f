"""The `cbmp` command: one file for each subcommand, registered in `app.py`.

Only the subcommand that is named is imported. So `cbmp --help` loads no NumPy, as long as `app.py`,
`ending.py` and `output.py` import nothing heavy at the top.
"""

from .app import main
from .ending import exit_code
