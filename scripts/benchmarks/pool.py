"""Processes for the scripts that score many mixtures."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor


def process_pool(jobs: int | None = None) -> ProcessPoolExecutor:
    """Return fresh processes, by default one per core, each with one BLAS thread."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
