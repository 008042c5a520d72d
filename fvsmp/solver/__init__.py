"""The engine for processes with one age: from a graph of states to values with errors.

    spells/      tabulates the laws, and joins the tables into a network
    schemes/     solves a network, over time or in the long run
    densities/   carries the inflows of a solution into the ages
    core.py      picks the scheme, and the depth of the tables
    interval/    solves for the joint law of uptime and downtime
    engine.py    offers all that to the measures
    kernels/     the compiled loops of each step

docs/architecture.md follows one value through them, and has a glossary.
"""
