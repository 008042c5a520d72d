"""The compiled kernels. They take flat arrays, check nothing and allocate nothing."""
