"""How a column of text spells numbers, dates or durations.

Each kind has a format with one method, `read`, which takes distinct texts and returns the format
that they show with their values. Training calls it on a format without arguments, and a later batch
on the format of training, which holds unless the batch shows another. `reader` is the way in.
"""
