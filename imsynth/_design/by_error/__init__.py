"""The route to the least error under a spectrum: a closed form, then Newton steps."""
