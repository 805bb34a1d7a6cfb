# Scores and the report.


rule summary:
    """Score every run."""
    input:
        schedule.files(list(plan.jobs.values())),
    output:
        f"{RESULTS}/summary.json",
    log:
        f"{RESULTS}/logs/summary.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        manifest=lambda wildcards: schedule.manifest(),
    script:
        "../scripts/summary.py"


rule report:
    """One self-contained page."""
    input:
        summary=f"{RESULTS}/summary.json",
        template=os.path.join(workflow.basedir, "workflow/report/report.html.j2"),
    output:
        f"{RESULTS}/report.html",
    log:
        f"{RESULTS}/logs/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/report.py"
