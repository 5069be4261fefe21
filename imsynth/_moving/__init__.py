"""Trackers whose model moves."""
