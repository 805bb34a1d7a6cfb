# From an OpenFOAM case to a feedback controller. config/README.md explains the settings.


include: "workflow/Snakefile"


rule all:
    default_target: True
    input:
        rules.report.output,
