"""Start a program on several MPI ranks, on one machine or across a Slurm job's nodes."""

import os
import shutil
import subprocess
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

# Several jobs share a machine, so Open MPI must not pin them all to its first cores.
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",  # or stopping a live solver takes a second
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@dataclass(frozen=True)
class Launcher:
    """`words` are the launcher and its options. By default it is `mpirun`."""

    words: tuple[str, ...] = ()

    def command(self, program: Sequence[str], ranks: int) -> list[str]:
        return [*(self.words or ["mpirun"]), "-n", str(ranks), *program]  # srun knows no -np

    def environment(self, ranks: int) -> dict[str, str]:
        """What the launcher needs. The user's own variables go on top."""
        lost = "SLURM_JOB_ID" in os.environ and "SLURM_TASKS_PER_NODE" not in os.environ
        return _OPEN_MPI | (_allocation(ranks) if lost and ranks > 1 else {})


@cache
def _allocation(ranks: int) -> dict[str, str]:
    """The variables from which mpirun learns a job's nodes. Snakemake's executor clears them."""
    if not shutil.which("srun"):
        return {}
    command = ["srun", "-n", str(ranks), "printenv", "SLURMD_NODENAME"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if not (tasks := dict(sorted(Counter(done.stdout.split()).items()))):
        return {}
    nodes, counts = ",".join(tasks), ",".join(map(str, tasks.values()))
    return {
        **dict.fromkeys(["SLURM_NODELIST", "SLURM_JOB_NODELIST"], nodes),
        **dict.fromkeys(["SLURM_TASKS_PER_NODE", "SLURM_JOB_CPUS_PER_NODE"], counts),
        **dict.fromkeys(["SLURM_NNODES", "SLURM_JOB_NUM_NODES"], str(len(tasks))),
    }
