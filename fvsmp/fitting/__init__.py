"""From field data to a model. `records/` reads a table as stays; the other modules fit laws to those."""
