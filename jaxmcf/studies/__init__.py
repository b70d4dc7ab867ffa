"""Many related solves: a series of demands, and failures."""
