"""Certified first-order algorithms that track the optimizer of a time-varying problem.

Examples
--------
>>> import imsynth
>>> exosystem = imsynth.ExosystemModel.from_period(6)
>>> design = imsynth.ConvexSynthesizer(mu=1, L=10).synthesize(exosystem)
>>> round(design.rate, 4)
0.9386
"""

from ._base.errors import (
    AccuracyWarning,
    ConstraintWarning,
    DivergenceError,
    DivergenceWarning,
    EffortWarning,
    FileFormatError,
    GuaranteeWarning,
    ImsynthError,
    ImsynthWarning,
    InfeasibleError,
    RecordWarning,
    SearchWarning,
    SolverError,
)
from ._certificate.certificate import Certificate, LMICertificate
from ._certificate.matrix import MatrixCertificate
from ._certificate.quadratic import QuadraticCertificate
from ._certificate.robust import RobustCertificate
from ._channel.channel import Channel
from ._loop.classical_methods import gradient_descent, heavy_ball, nesterov, triple_momentum
from ._loop.gains import noise_gain, sensitivity, steady_error
from ._loop.margins import Margins
from ._loop.other_forms import lift
from ._model.exosystem import ExosystemModel
from ._model.multiplier import ZamesFalbMultiplier
from ._model.plant import InternalModelPlant
from ._motion.from_log import motion_from_log
from ._motion.spectrum import MotionSpectrum
from ._moving.frequency_tracker import FrequencyTracker
from ._moving.regressor_tracker import RegressorTracker
from ._moving.scheduled_tracker import ScheduledTracker
from ._moving.self_tuning_tracker import SelfTuningTracker
from ._moving.speed_condition import Fade
from ._outputs.feedback_optimizer import FeedbackOptimizer
from ._plots.bode import bode_plot
from ._plots.complex_plane import nyquist_plot, pole_zero_plot, root_locus_plot
from ._plots.robustness import mismatch_plot, uncertainty_plot
from ._plots.runs import convergence_plot
from ._records.tones import RecordFit
from ._results.design import Design, load
from ._results.export import ExportReport
from ._results.result import Analysis
from ._studies.by_error import EffortStudy, OrderStudy, effort_study, order_study
from ._studies.by_rate import (
    DegreeStudy,
    NoiseTradeoff,
    RateSweep,
    degree_study,
    noise_tradeoff,
    rate_sweep,
)
from ._studies.record_replay import Replay, replay
from ._studies.simulation import TrackingResponse, tracking_response
from ._studies.tracking_error import tracking_error
from ._synthesis.analyze import analyze
from ._synthesis.solvers import available_solvers
from ._synthesis.synthesizer import ConvexSynthesizer
from ._tracking.tracker import Tracker
from ._version import __version__

__all__ = [
    "AccuracyWarning",
    "Analysis",
    "Certificate",
    "Channel",
    "ConstraintWarning",
    "ConvexSynthesizer",
    "DegreeStudy",
    "Design",
    "DivergenceError",
    "DivergenceWarning",
    "EffortStudy",
    "EffortWarning",
    "ExosystemModel",
    "ExportReport",
    "Fade",
    "FeedbackOptimizer",
    "FileFormatError",
    "FrequencyTracker",
    "GuaranteeWarning",
    "ImsynthError",
    "ImsynthWarning",
    "InfeasibleError",
    "InternalModelPlant",
    "LMICertificate",
    "Margins",
    "MatrixCertificate",
    "MotionSpectrum",
    "NoiseTradeoff",
    "OrderStudy",
    "QuadraticCertificate",
    "RateSweep",
    "RecordFit",
    "RecordWarning",
    "RegressorTracker",
    "Replay",
    "RobustCertificate",
    "ScheduledTracker",
    "SearchWarning",
    "SelfTuningTracker",
    "SolverError",
    "Tracker",
    "TrackingResponse",
    "ZamesFalbMultiplier",
    "__version__",
    "analyze",
    "available_solvers",
    "bode_plot",
    "convergence_plot",
    "degree_study",
    "effort_study",
    "gradient_descent",
    "heavy_ball",
    "lift",
    "load",
    "mismatch_plot",
    "motion_from_log",
    "nesterov",
    "noise_gain",
    "noise_tradeoff",
    "nyquist_plot",
    "order_study",
    "pole_zero_plot",
    "rate_sweep",
    "replay",
    "root_locus_plot",
    "sensitivity",
    "steady_error",
    "tracking_error",
    "tracking_response",
    "triple_momentum",
    "uncertainty_plot",
]
