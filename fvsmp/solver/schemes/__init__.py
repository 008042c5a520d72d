"""From a network of spells to values with errors: each module is one way to solve it."""
