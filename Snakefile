# From an OpenFOAM case to a feedback controller. config/README.md explains the settings.

from snakemake.utils import min_version

min_version("9.10")


include: "workflow/rules/common.smk"


rule all:
    default_target: True
    input:
        f"{RESULTS}/report.html",


include: "workflow/rules/flow.smk"
include: "workflow/rules/models.smk"
include: "workflow/rules/control.smk"
include: "workflow/rules/report.smk"
