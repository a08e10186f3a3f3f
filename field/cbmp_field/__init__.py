"""Logs, fitting and advice, behind `cbmp fit` and `cbmp advise`. Nothing here is public."""
