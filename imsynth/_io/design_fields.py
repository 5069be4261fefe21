"""A design as plain lists and dicts, and back. docs/file-format.md describes the fields."""

import dataclasses
import json
import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.angles import timed_by, to_angles
from .._base.channel_set import AdditiveWeight, ChannelSet, Scaling
from .._base.checks import FORMULATIONS, SOLVERS, VARIATIONS, Array, Formulation, Solver
from .._base.saving import read_integer, read_matrix, read_system, system_fields
from .._base.systems import Matrices
from .._certificate.certificate import Certificate, LMICertificate, proof_of
from .._certificate.matrix import MatrixCertificate
from .._certificate.quadratic import QuadraticCertificate
from .._certificate.robust import MemberProof, RobustCertificate
from .._channel.saved import channel_fields, read_channel
from .._model.exosystem import ExosystemModel, cycle_of, known_exosystem
from .._model.plant import (
    InternalModelPlant,
    channel_of,
    holds_whole_period,
    plant_with_harmonics,
    require_dense,
)
from .._proof.prover import Claim, claim_for
from .._proof.repetitive_proof import as_repetitive, is_long, repetitive_certificate
from .._records.tones import RecordFit

_KINDS: dict[str, type[Certificate]] = {"lmi": LMICertificate, "quadratic": QuadraticCertificate}
# The descent shares all other fields with its design, and so is for the very same problem.
_OWN_TO_DESCENT = ("rate", "copy_rate", "route", "algorithm", "certificate")


class DesignFields(NamedTuple):
    """All that a design is made of."""

    certificate: Certificate
    plant: InternalModelPlant
    solver: Solver
    formulation: Formulation
    expected_error: float | None
    error_curvatures: tuple[float, float] | None
    notes: tuple[str, ...]
    route: str
    expected_move: float | None
    solver_called: bool | None
    descent: "DesignFields | None"

    def flaw(self) -> str | None:
        """Why one of its certificates does not verify; None if they do."""
        return self.certificate.flaw() or (self.descent.flaw() if self.descent else None)


def to_document(design: DesignFields) -> dict[str, Any]:
    """Every field of a design. A long period is written as its length and one copy."""
    plant = design.plant
    exosystem = plant.exosystem
    whole = design.certificate
    certificate = repetitive.copy if (repetitive := as_repetitive(whole)) else whole
    harmonics: dict[str, Any] = {"period": plant.order}
    if not (holds_whole_period(plant) and is_long(plant.order)):
        harmonics = {"angles": list(plant.angles)}
    modes: dict[str, Any] = {"period": exosystem.period}
    if not is_long(cycle_of(exosystem)):
        modes = {"S": exosystem.S.tolist(), "angles": list(exosystem.angles)}
    return {
        "rate": whole.rate,
        "copy_rate": None if certificate is whole else certificate.rate,
        "mu": certificate.mu,
        "L": certificate.L,
        "variation": certificate.variation,
        "solver": design.solver,
        **({} if design.solver_called is None else {"solver_called": design.solver_called}),
        "formulation": design.formulation,
        "expected_error": design.expected_error,
        "error_curvatures": design.error_curvatures,
        **({"notes": design.notes} if design.notes else {}),
        **({"route": design.route} if design.route else {}),
        **_move_fields(design.expected_move),
        "dt": plant.dt,
        **({"time_unit": "s"} if isinstance(plant.dt, checks.Seconds) else {}),
        "algorithm": system_fields(Matrices.of(certificate.algorithm)),
        "plant": {
            **harmonics,
            "degree": plant.degree,
            **channel_fields(channel_of(plant)),
        },
        "exosystem": {
            **modes,
            "dt": exosystem.dt,
            "fit": exosystem.fit and _fit_fields(exosystem.fit),
        },
        "certificate": _proof_fields(certificate),
        **({"descent": _of_descent(to_document(design.descent))} if design.descent else {}),
    }


def _of_descent(document: dict[str, Any]) -> dict[str, Any]:
    return {name: document[name] for name in _OWN_TO_DESCENT}


def _proof_fields(certificate: Certificate) -> dict[str, Any]:
    if isinstance(certificate, MatrixCertificate):
        return {
            "kind": "matrix",
            "nominal": system_fields(Matrices.of(certificate.channel)),
            "recovery": certificate.recovery.tolist(),
            "scales": certificate.scales.tolist(),
            **_scaling_fields(certificate.scaling),
            "members": [_storage_fields(*proof) for proof in certificate.member_proofs],
        }
    if isinstance(certificate, RobustCertificate):
        return {"kind": "robust", **robust_proof(certificate)}
    kind = next(name for name, cls in _KINDS.items() if isinstance(certificate, cls))
    proof = {name: None if m is None else m.tolist() for name, m in proof_of(certificate).items()}
    return {"kind": kind, **proof}


def from_document(document: dict[str, Any]) -> DesignFields:
    """Rebuild a design, unverified, from a document whose integers may have become floats."""
    dt = checks.sample_time(document["dt"])
    if document.get("time_unit") == "s":
        dt = timed_by("Hz", dt)
    fields = document["plant"]
    plant = plant_with_harmonics(
        read_integer("period", fields["period"])
        if "period" in fields
        else fields["angles"] and _angles(fields["angles"]),
        _exosystem(document["exosystem"]),
        None if fields["degree"] is None else read_integer("degree", fields["degree"]),
        read_channel(fields),
        dt,
    )
    rate = checks.fraction("rate", document["rate"])
    copy_rate = document.get("copy_rate")
    if copy_rate is None:
        require_dense(plant, "an algorithm that is not repetitive")
        certificate = _certificate(document, plant, rate)
    elif holds_whole_period(plant) and channel_of(plant).is_pure_delay:
        static = InternalModelPlant.from_harmonics([0], dt=dt)
        copy = _certificate(document, static, checks.fraction("copy_rate", copy_rate))
        certificate = repetitive_certificate(copy, plant, rate)
    else:
        raise ValueError(
            "a repetitive controller needs all the harmonics of a period, and no channel"
        )
    error = document.get("expected_error")
    ends = document.get("error_curvatures")
    called = document.get("solver_called")
    descent = document.get("descent")
    return DesignFields(
        certificate,
        plant,
        checks.choice("solver", document["solver"], SOLVERS),
        checks.choice("formulation", document["formulation"], FORMULATIONS),
        None if error is None else checks.not_negative("expected_error", error),
        None
        if ends is None
        else (checks.positive("a curvature", ends[0]), checks.positive("a curvature", ends[1])),
        tuple(map(str, document.get("notes", ()))),
        str(document.get("route", "")),
        _read_move(document.get("expected_move")),
        None if called is None else checks.flag("solver_called", called),
        from_document(document | _of_descent(descent) | {"descent": None}) if descent else None,
    )


def _move_fields(move: float | None) -> dict[str, Any]:
    """JSON has no infinity."""
    return {} if move is None else {"expected_move": move if move < math.inf else "unbounded"}


def _read_move(field: Any) -> float | None:
    if field == "unbounded":
        return math.inf
    return None if field is None else checks.not_negative("expected_move", field)


def _certificate(document: dict[str, Any], plant: InternalModelPlant, rate: float) -> Certificate:
    proof = dict(document["certificate"])
    size = len(document["algorithm"]["D"]) if proof["kind"] == "matrix" else 1
    checks.integer("the size of the algorithm", size, 1, checks.MAX_MATRIX_SIZE)
    claim = claim_for(
        read_system("the algorithm", document["algorithm"], size).system(plant.dt, "G", "w", "z"),
        plant,
        *checks.curvatures(document["mu"], document["L"]),
        rate,
        checks.choice("variation", document["variation"], VARIATIONS),
    )
    if proof["kind"] == "matrix":
        return _read_matrix_proof(claim, channel_of(plant).channels, proof)
    if not channel_of(plant).is_exact:
        checks.choice("the kind of a certificate for a set of channels", proof["kind"], ["robust"])
        return read_robust(claim, channel_of(plant).channels, proof)
    kind = _KINDS[checks.choice("the certificate's kind", proof.pop("kind"), _KINDS)]
    arrays = {name: None if m is None else checks.real_array(name, m) for name, m in proof.items()}
    return claim.with_proof(kind, **arrays)


def _fit_fields(fit: RecordFit) -> dict[str, Any]:
    """JSON has no NaN or infinity, so they become null."""
    fields = dataclasses.asdict(fit)
    if not fit.read_as:
        del fields["read_as"]
    return json.loads(json.dumps(fields), parse_constant=lambda _: None)


def _exosystem(fields: dict[str, Any]) -> ExosystemModel:
    if "period" in fields:
        return ExosystemModel.from_period(read_integer("period", fields["period"]), fields["dt"])
    p = len(fields["S"])
    fit = fields["fit"]
    if fit is not None:
        counts = {key: read_integer(key, fit[key]) for key in ("trend", "samples", "gaps")}
        lists = {key: tuple(value) for key, value in fit.items() if isinstance(value, list)}
        sizes = {key: math.nan for key in ("residual_rms", "unexplained") if fit[key] is None}
        fit = RecordFit(**{**fit, **counts, **lists, **sizes})
    S = read_matrix("S", fields["S"], (p, p))
    return known_exosystem(S, _angles(fields["angles"]), fields["dt"], fit)


def _angles(values: list[float]) -> list[float]:
    """Check the angles, but keep their very bits."""
    to_angles(values)
    return list(values)


def robust_proof(certificate: RobustCertificate) -> dict[str, Any]:
    """What a robust certificate adds to its claim and its set."""
    return {
        "radius": certificate.ball.radius,
        "weight": system_fields(certificate.ball.weight),
        "share": certificate.ball.share,
        "scale": certificate.scale,
        "constrained": certificate.constrained,
        **_storage_fields(certificate.X, certificate.transform),
        "members": [_storage_fields(*proof) for proof in certificate.member_proofs],
    }


def read_robust(claim: Claim, channels: ChannelSet, proof: dict[str, Any]) -> RobustCertificate:
    """The certificate, not yet verified."""
    ball = AdditiveWeight(
        checks.fraction("radius", proof["radius"]),
        read_system("the weight", proof["weight"]),
        checks.positive("share", proof["share"]),
    )
    X, transform = _storage(proof)
    return claim.with_proof(
        RobustCertificate,
        channels=channels,
        ball=ball,
        scale=checks.real("scale", proof["scale"]),
        constrained=checks.flag("constrained", proof["constrained"]),
        X=X,
        transform=transform,
        member_proofs=tuple(map(_storage, proof["members"])),
    )


def _read_matrix_proof(claim: Claim, channels: ChannelSet, proof: dict[str, Any]) -> Certificate:
    nominal = read_system("the nominal model", proof["nominal"], claim.algorithm.ninputs)
    system = nominal.system(claim.algorithm.dt, "channel", "w", "w_measured")
    return dataclasses.replace(claim, channel=system).with_proof(
        MatrixCertificate,
        channels=channels,
        recovery=read_matrix("recovery", proof["recovery"], nominal.C.shape),
        scales=checks.real_vector("scales", proof["scales"]),
        member_proofs=tuple(map(_storage, proof["members"])),
        scaling=_read_scaling(proof.get("scaling")),
    )


def _scaling_fields(scaling: Scaling | None) -> dict[str, Any]:
    return {"scaling": {k: v.tolist() for k, v in scaling._asdict().items()}} if scaling else {}


def _read_scaling(fields: dict[str, Any] | None) -> Scaling | None:
    if fields is None:
        return None
    return Scaling(*(checks.real_vector("the scaling", fields[side]) for side in Scaling._fields))


def _storage_fields(X: Array, transform: Array | None) -> dict[str, Any]:
    return {"X": X.tolist(), "transform": None if transform is None else transform.tolist()}


def _storage(fields: dict[str, Any]) -> MemberProof:
    shape = (len(fields["X"]),) * 2
    rows = fields["transform"]
    transform = None if rows is None else read_matrix("transform", rows, shape)
    return MemberProof(np.array(read_matrix("X", fields["X"], shape)), transform)
