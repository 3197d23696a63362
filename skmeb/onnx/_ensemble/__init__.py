"""`BallEnsemble` as a graph. Each function follows its namesake in `skmeb._ensemble`."""
