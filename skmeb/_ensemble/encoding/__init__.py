"""From a matrix of numbers to coordinates, sets of words, and the rarity of single values."""
