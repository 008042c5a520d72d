"""The dependability measures. Each is one function of a `Process`, entered in the catalogue."""
