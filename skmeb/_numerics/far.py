"""What "far" means: ratios to the typical size, from which a magnitude needs special care."""

#: A soft ball's gap says too little about the ball from this ratio of objective to radius.
DOMINANT_RADII = 4.0
#: At a fine tolerance it says enough, up to this ratio.
DOMINANT_RADII_IF_FINE = 100.0
#: The distance, in radii, to which such outliers are drawn in.
DRAWN_IN_RADII = 8.0
#: A row or a column of this ratio is worth scaling down.
LONG = 10
#: A column at this ratio to the typical distance between rows can collapse a kernel.
OVERBEARING = 20.0
#: A row or a start at this ratio costs digits that an exact solver needs.
FAR = 1e3
#: A column shrunk to this ratio changes a margin by about its inverse square.
WILD = 1e4
#: From this ratio a column is worth naming in a warning, and ordinary rows are nearly one point.
ILL_CONDITIONED = 1e5
#: From this norm in a kernel's feature space, a row's rounding shows in a gap of 1e-6.
REMOTE = 1e6
#: The ratios to which values are clipped for each engine. A margin changes by about the inverse,
#: so the widest is tried first.
CLIPS_FOR_PIVOTS = (1e11,)
CLIPS_FOR_MULTIPLIERS = (1e7, WILD)
CLIP_FOR_NEWTON = 1e10
