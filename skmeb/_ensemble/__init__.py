"""`BallEnsemble`: many small balls on a raw table.

A table is read into cells (`reading`, `spellings`). The `encoder` gives each column one of the
`kinds`, and turns cells into measures and codes. Each kind of `evidence`, such as the `balls`,
scores those and blames columns, and the `model` joins the scores. `format_2` opens old models.
"""
