"""From the inflows of a solution to its densities over the age."""
