"""Fault trees in the Open-PSA Model Exchange Format, as the tables of a case file."""

from fvsmp.files.importers.open_psa.trees import FaultTree, read_fault_tree

__all__ = ["FaultTree", "read_fault_tree"]
