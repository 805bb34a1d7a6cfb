"""Speed, as ratios to baselines that are measured in the same run."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in the workflow; set before numpy loads
