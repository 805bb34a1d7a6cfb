# The mesh, and runs without feedback.


rule mesh:
    """Copy and mesh the case, and try its inputs and observations for one time step."""
    output:
        outputs("mesh"),
    log:
        LOG,
    wildcard_constraints:
        name="case",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        order=order,
    script:
        "../scripts/job.py"


rule spin_up:
    """Run without control, to the state from which every other run starts."""
    input:
        inputs,
    output:
        outputs("spin_up"),
    log:
        LOG,
    wildcard_constraints:
        name="uncontrolled",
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


rule train:
    """Run under randomly switched inputs."""
    input:
        inputs,
    output:
        outputs("simulate"),
    log:
        LOG,
    wildcard_constraints:
        name="training/[^/]+",
    priority: 20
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


use rule train as test_run with:
    wildcard_constraints:
        name="validation/[^/]+",
    priority: 10


use rule train as baseline with:
    wildcard_constraints:
        name="baseline",
    priority: 0


rule picture:
    """The vorticity of the uncontrolled flow."""
    input:
        inputs,
    output:
        outputs("picture"),
    log:
        LOG,
    wildcard_constraints:
        name="vorticity",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        order=order,
    script:
        "../scripts/job.py"
