"""All that only models of format 2 need, so that they open, answer as they did, and go on."""
