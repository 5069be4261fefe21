"""From a feasible rate and multiplier to the matrices of an algorithm."""
