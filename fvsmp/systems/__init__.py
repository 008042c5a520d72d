"""Solving systems. Units that share no crew and no spares are independent, and meet on a decision diagram.

sources/       the curves of one independent unit or group
factors        the variables of the diagram, each with its source
forest         decision diagrams, and `building`, which makes that of a structure
circuit        a diagram as sums of products, with errors
integrand      a circuit with the sources that feed it; `integrals` and `averages` sum it over time
engine         all that as an `Engine`; `series` gives its reliability, and `importance` ranks its units
"""
