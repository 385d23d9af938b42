"""The emulated coprocessor, and the estimator's client for it."""
