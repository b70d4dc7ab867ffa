"""One module a file format. `reading.read` tells them apart; `results` writes answers."""
