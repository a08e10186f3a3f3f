"""The four papers' tables and sensitivity studies, redone. docs/reproduction.md has the results.

`catalogue.py` says what to sweep and published.json what to compare with; both are plain data.
"""

from cbmp_experiments._studies.catalogue import STUDIES
from cbmp_experiments._studies.report import VERDICTS, comparison_row
from cbmp_experiments._studies.reproduction import REPORT_FILE, run_studies
