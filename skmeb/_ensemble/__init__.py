"""`BallEnsemble`: many small balls on a raw table, which `skmeb._tables` has read into parts.

The `learner` fits on the rows of the `reservoir`, and the `encoder` turns their parts into measures
and codes. The `model` assesses rows once by each kind of `evidence`, such as the `balls` and the
`contexts`. Any `labels` adjust that assessment, and all `answers` are read from it.
"""
