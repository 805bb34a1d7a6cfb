# snakemake --workflow-profile workflow/profiles/slurm
# The account, the partition and the way to load OpenFOAM are the study's `site` settings.
executor: slurm
jobs: 100
cores: 1024
local-cores: 2
latency-wait: 60
