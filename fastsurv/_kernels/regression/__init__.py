"""The kernels of Cox and Fine-Gray regression."""
