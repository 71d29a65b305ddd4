"""The five papers' experiments, run afresh and set against what they print."""

from radialopt.studies.reproduce.records import Reproduction
from radialopt.studies.reproduce.running import reproduce

__all__ = ["Reproduction", "reproduce"]
