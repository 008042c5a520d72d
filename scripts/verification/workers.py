"""Processes for checks that expect warnings."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from threadpoolctl import threadpool_limits


def quiet_pool():
    return ProcessPoolExecutor(None, get_context("spawn"), _prepare)


def _prepare():
    threadpool_limits(1)
    warnings.simplefilter("ignore")
