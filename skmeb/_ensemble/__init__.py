"""`BallEnsemble`: many small balls on a raw table.

A table becomes a matrix (`reading`), and that becomes coordinates (`encoding`), on which `balls`
are fitted. `evidence` puts their scores and the rarity of single values on one scale, and `model`
holds all of it.
"""
