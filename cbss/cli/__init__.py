"""The `cbss` command: options, messages and exit codes."""

import os

# BLAS reads these once, when NumPy is imported. Our matrices are too small for its threads,
# which would only fight `--threads` and `--jobs` for the cores.
for _variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[_variable] = "1"
