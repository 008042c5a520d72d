"""The release number, which packaging and result files both read."""

__version__ = "0.1.0"
