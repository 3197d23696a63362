"""Format 1 stored `concatenate` under this module's name."""

from skmeb._geometry.mixture import concatenate as concatenate
