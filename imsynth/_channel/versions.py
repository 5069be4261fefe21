"""Which channels an earlier release would misread in a saved file."""

from .loop_channel import LoopChannel

NEWEST_SNAPSHOT = 5


def needs_newest_version(channel: LoopChannel) -> bool:
    """Whether a design's file or a snapshot must have a version that release 0.4.0 refuses."""
    origin = channel.origin
    if origin is None:
        return False
    has_entry_delays = origin.entry_delays is not None
    return bool(origin.same_sample or origin.to_sample or origin.uncertainty or has_entry_delays)


def snapshot_version(channel: LoopChannel, usual: int) -> int:
    """The version of a snapshot that holds this channel."""
    return NEWEST_SNAPSHOT if needs_newest_version(channel) else usual
