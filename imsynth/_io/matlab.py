"""Export a design to MATLAB."""

import os
from collections.abc import Mapping

import control
import numpy as np
import scipy.io

from .._base.saving import replacing
from .._base.systems import Matrices
from .._certificate.certificate import Certificate, open_loop_of, proof_of
from .._certificate.matrix import MatrixCertificate
from .._certificate.robust import RobustCertificate
from .._model.plant import InternalModelPlant, channel_of


def export_mat(
    algorithm: control.StateSpace,
    certificate: Certificate,
    plant: InternalModelPlant,
    controller: control.StateSpace | None,
    path: str | os.PathLike[str],
) -> None:
    """Write a level 5 .mat file, in which ``ss(A, B, C, D, Ts)`` is the algorithm."""
    proof = {name: value for name, value in _proof(certificate).items() if value is not None}
    if channel_of(plant).same_sample:
        # The proof is for an algorithm that is a step later, so it stands apart with its own.
        proof = {
            "certificate": {**proof, "algorithm": Matrices.of(certificate.algorithm)._asdict()}
        }
    variables = {
        **Matrices.of(algorithm)._asdict(),
        "Ts": -1.0 if plant.dt is True else plant.dt,
        "rate": certificate.rate,
        "mu": certificate.mu,
        "L": certificate.L,
        "variation": certificate.variation,
        "angles": np.array(plant.angles),
        "delay": float(plant.delay),
        **({} if controller is None else {"controller": Matrices.of(controller)._asdict()}),
        "open_loop": open_loop_of(certificate)._asdict(),
        **proof,
    }
    with replacing(path) as file:
        scipy.io.savemat(file, variables, do_compression=True)


def _proof(certificate: Certificate) -> Mapping[str, object]:
    if isinstance(certificate, MatrixCertificate):
        nominal = Matrices.of(certificate.channel)._asdict()
        proof = {"nominal": nominal, "recovery": certificate.recovery, "scales": certificate.scales}
        return {**proof, "scaling": certificate.scaling._asdict()} if certificate.scaling else proof
    if not isinstance(certificate, RobustCertificate):
        return proof_of(certificate)
    return {
        "X": certificate.X,
        "transform": certificate.transform,
        "scale": certificate.scale,
        "constrained": certificate.constrained,
        "nominal": Matrices.of(certificate.channel)._asdict(),
        "weight": Matrices.of(certificate.weight)._asdict(),
    }
