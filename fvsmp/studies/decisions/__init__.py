"""What people solve a model for: the best choice, what matters most, and how sure the answer is."""
