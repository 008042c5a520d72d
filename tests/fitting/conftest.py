import warnings
from pathlib import Path

import pytest

import fvsmp as fv


@pytest.fixture
def fit(scratch):
    """Fits the text of a CSV file, or any other data, and leaves the warnings in the result."""

    def run(data, law="exponential", **options):
        if isinstance(data, str):
            Path("data.csv").write_text(data, encoding="utf-8")
            data = "data.csv"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return fv.fit(data, law, **options)

    return run


@pytest.fixture
def totals():
    """For each exponential law of a fit: its events, and the time watched, which is events over rate."""
    return lambda done: {
        own.arrow: (own.events, pytest.approx(own.events / own.parameters["rate"], rel=1e-6))
        for own in done.laws
    }
