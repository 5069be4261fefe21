"""Which channels an earlier release would misread in a saved file."""

from .loop_channel import LoopChannel


def needs_newest_version(channel: LoopChannel) -> bool:
    """Whether a design's file or a snapshot must have a version that release 0.4.0 refuses."""
    return channel.same_sample
