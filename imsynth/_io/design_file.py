"""Files of a design: versioned JSON that is verified again on reading, and an export to MATLAB."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from typing import Any

import control
import numpy as np
import scipy.io

from .._base.errors import FileFormatError, ImsynthError
from .._base.saving import replacing
from .._base.systems import Matrices
from .._certificate.certificate import Certificate, open_loop_of, proof_of
from .._certificate.matrix import MatrixCertificate
from .._certificate.robust import RobustCertificate
from .._channel.saved import needs_newest_version
from .._model.plant import InternalModelPlant, channel_of
from .design_fields import DesignFields, from_document, to_document

_FORMAT = "imsynth-design"
_VERSION = 5
# A design is written in the oldest version that holds it, so earlier releases can still open it.
_MATRIX_VERSION = 4
_SET_VERSION = 3
_EXACT_VERSION = 2
_MOST_BYTES = 256 * 2**20


def dumps(design: DesignFields) -> str:
    """The text of a design's file, with one top-level field a line."""
    if flaw := design.flaw():
        raise ImsynthError(f"the design was changed and no longer verifies: {flaw}")
    document = {"format": _FORMAT, "version": _version_for(design), **to_document(design)}
    lines = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
    ]
    checksum = _checksum(json.loads("{" + ",".join(lines) + "}", parse_int=float))
    return "{\n" + ",\n".join([*lines, f' "sha256": "{checksum}"']) + "\n}\n"


def _version_for(design: DesignFields) -> int:
    channel = channel_of(design.plant)
    if needs_newest_version(channel):
        return _VERSION
    if isinstance(design.certificate, MatrixCertificate):
        return _VERSION if design.certificate.scaling else _MATRIX_VERSION
    return _EXACT_VERSION if channel.is_exact else _SET_VERSION


def write_design(design: DesignFields, path: str | os.PathLike[str]) -> None:
    """Write a design's file."""
    content = dumps(design).encode()
    if len(content) > _MOST_BYTES:
        raise ImsynthError(f"the design would be {_too_large(len(content))}; use export_mat")
    with replacing(path) as file:
        file.write(content)


def read_design(path: str | os.PathLike[str]) -> DesignFields:
    """Read a design's file, and check its certificate again."""
    try:
        return _verified(_parsed(_read(path)))
    except FileFormatError as error:
        raise FileFormatError(f"{os.fspath(path)}: {error}") from error.__cause__


def _read(path: str | os.PathLike[str]) -> bytes:
    with open(os.fspath(path), "rb") as file:
        size = os.fstat(file.fileno()).st_size
        # A pipe has no size.
        content = b"" if size > _MOST_BYTES else file.read(size or _MOST_BYTES + 1)
    if max(size, len(content)) > _MOST_BYTES:
        raise FileFormatError(f"the file is {_too_large(max(size, len(content)))}")
    return content


def _too_large(size: int) -> str:
    return f"too large: {size / 2**20:.0f} MiB, against a limit of {_MOST_BYTES // 2**20} MiB"


def _parsed(content: bytes) -> dict[str, Any]:
    if not content.strip():
        raise FileFormatError("the file is empty")
    try:
        # Given bytes, the parser detects UTF-8, UTF-16 and UTF-32, with or without a mark.
        document = json.loads(content, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise FileFormatError(f"the file is truncated or is not valid JSON ({error})") from error
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise FileFormatError(f'not an imsynth design: it has no "format": "{_FORMAT}"')
    version = document.get("version")
    if isinstance(version, float) and version > _VERSION:
        raise FileFormatError(
            f"format version {version:g} is newer than this release reads ({_VERSION}); "
            "upgrade imsynth"
        )
    if version is True or version not in range(1, _VERSION + 1):
        raise FileFormatError(f"the format version {version!r:.40} is unknown")
    return document


def _verified(document: dict[str, Any]) -> DesignFields:
    intact = document.pop("sha256", None) == _checksum(document)
    altered = "" if intact else "the file was altered since it was saved (checksum mismatch)"
    try:
        design = from_document(document)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        cause = f"the field {error} is missing" if isinstance(error, KeyError) else str(error)
        raise FileFormatError(f"{altered or 'the design is malformed'}: {cause}") from error
    if flaw := design.flaw():
        prefix = f"{altered}, and " if altered else ""
        raise FileFormatError(f"{prefix}the certificate does not verify: {flaw}")
    if altered:
        raise FileFormatError(altered)
    return design


def _checksum(document: dict[str, Any]) -> str:
    """A digest of the values alone, so that layout, key order and encoding do not matter."""
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"))
    if document["version"] > 1:  # JavaScript writes -0.0 as 0.
        canonical = re.sub(r"-0\.0(?=[,\]}])", "0.0", canonical)
    return hashlib.sha256(canonical.encode()).hexdigest()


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
