"""From laws to a network of spells. Nothing after this step knows a law."""
