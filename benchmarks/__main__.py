"""Print Markdown tables: ``python -m benchmarks [records] [design] [limits] ...``."""

import importlib
import os
import sys

USUAL = (
    "quiet",
    "records",
    "self_tuning",
    "outputs",
    "sets",
    "machines",
    "responses",
    "effort",
    "coupled",
    "moving",
    "secondary_path",
    "schedule",
    "design",
    "running",
    "precision",
    "peers",
)

if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"
    for name in sys.argv[1:] or USUAL:
        importlib.import_module(f"benchmarks.{name}").main()
