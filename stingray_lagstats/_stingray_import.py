"""The first import of stingray, without its advice on numba, which nothing here needs."""

import warnings

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "The recommended numba package is not installed")
    import stingray  # noqa: F401
