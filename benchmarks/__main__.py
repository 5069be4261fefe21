"""Print the benchmarks as Markdown: ``python -m benchmarks [design] [running] [peers]``."""

import importlib
import sys

if __name__ == "__main__":
    for name in sys.argv[1:] or ("design", "running", "peers"):
        importlib.import_module(f"benchmarks.{name}").main()
