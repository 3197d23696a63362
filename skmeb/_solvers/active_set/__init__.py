"""The "active-set" solver without a kernel: solve on a working set, then scan."""
