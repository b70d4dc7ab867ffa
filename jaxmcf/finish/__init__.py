"""What closes a proof where a method's own steps do not. `policy` says when each part is due."""
