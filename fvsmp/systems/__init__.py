"""Solving systems. Units that share no crew and no spares are independent, and meet on a decision diagram.

sources/       the curves of one independent unit or group
factors        the variables of the diagram, each with its source
forest         decision diagrams, and `building`, which makes that of a structure
circuit        a diagram as sums of products, with errors
feeding        the inputs of a circuit, from its sources
statistic      a circuit to the tolerance; `integrals`, `tails` and `averages` sum it over time
engine         all that as an `Engine`; `series` gives its reliability, and `ranking` ranks its units
"""
