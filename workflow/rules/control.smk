# Closed loops.


rule coupling:
    """Try the live coupling against the restart coupling."""
    input:
        inputs,
    output:
        outputs("coupling"),
    log:
        LOG,
    wildcard_constraints:
        name="coupling",
    priority: 40
    conda:
        ENVIRONMENT
    threads: ranks
    resources:
        runtime=minutes,
        mem_mb=megabytes,
        slurm_account=plan.study.site.account,
        slurm_partition=plan.study.site.partition,
    params:
        order=order,
    script:
        "../scripts/job.py"


rule control:
    """Run one controller on one task."""
    input:
        inputs,
    output:
        outputs("control"),
    log:
        LOG,
    wildcard_constraints:
        name="control/[^/]+/[^/]+",
    priority: 5
    conda:
        ENVIRONMENT
    threads: ranks
    resources:
        runtime=minutes,
        mem_mb=megabytes,
        slurm_account=plan.study.site.account,
        slurm_partition=plan.study.site.partition,
    params:
        order=order,
    script:
        "../scripts/job.py"
