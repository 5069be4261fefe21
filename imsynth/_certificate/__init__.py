"""Proofs of a rate. Nothing here imports a formulation or a solver."""
