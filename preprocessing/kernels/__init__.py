"""All that knows numba's internals: how kernels are compiled, cached, and made quick."""
