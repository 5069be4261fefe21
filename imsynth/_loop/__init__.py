"""An algorithm in its loop: its responses, margins and errors."""
