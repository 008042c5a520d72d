"""The language of formulas in case files: its grammar, its functions, and evaluation."""
