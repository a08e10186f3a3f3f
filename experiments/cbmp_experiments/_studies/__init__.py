"""The four papers' tables and sensitivity studies, redone. docs/reproduction.md has the results.

`catalogue.py` says what to sweep and published.json what to compare with; both are plain data.
"""

from .catalogue import STUDIES
from .report import VERDICTS
from .reproduction import REPORT_FILE, run_studies
