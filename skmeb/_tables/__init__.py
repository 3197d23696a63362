"""Read any table into plain columns: numbers and levels. Nothing here knows of detection.

A `table` gives some rows as a `batch` of `cells`. The `spellings` turn text into numbers, and
`levels` tells which texts are the same. The `schema` says which `parts` each column becomes.
"""
