"""The dependability measures. Each is one function of an `Engine`, entered in the catalogue by `@measure`."""
