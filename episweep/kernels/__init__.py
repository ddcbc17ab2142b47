"""Compiled arithmetic: arrays in, arrays out. Kernels are serial, release the GIL and allocate nothing."""
