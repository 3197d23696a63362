"""Kernels, and products with kernel matrices that are never held whole."""

from skmeb._kernels.gamma import resolve_gamma
from skmeb._kernels.kernel import KERNEL_NAMES, Kernel

__all__ = ["KERNEL_NAMES", "Kernel", "resolve_gamma"]
