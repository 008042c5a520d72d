"""From a graph of states to values with errors. docs/architecture.md shows how the modules fit."""
