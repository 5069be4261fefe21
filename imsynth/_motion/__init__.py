"""How the optimizer moves, from a spectrum, a record or a log, and the error that a loop leaves."""
