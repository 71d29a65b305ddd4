"""Checks of claimed results, for a reviewer with a manuscript in hand."""

from radialopt.studies.checking.findings import Check, check, check_claims

__all__ = ["Check", "check", "check_claims"]
