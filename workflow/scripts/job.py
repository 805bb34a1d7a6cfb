import json
import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"  # before numpy loads

from koopfoam.study.running import run_job  # noqa: E402

run_job(json.loads(snakemake.params.order), snakemake.config)
