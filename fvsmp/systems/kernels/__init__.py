"""The compiled loops of decision diagrams."""
