# Koopman models.


rule fit:
    """Fit one matrix per input level."""
    input:
        inputs,
    output:
        outputs("fit"),
    log:
        LOG,
    wildcard_constraints:
        name="models/[^/]+",
    priority: 30
    localrule: True
    conda:
        ENVIRONMENT
    params:
        order=order,
    script:
        "../scripts/job.py"


rule validate:
    """Predict several steps ahead on data that the fit has not seen."""
    input:
        inputs,
    output:
        outputs("validate"),
    log:
        LOG,
    wildcard_constraints:
        name="validation/models/[^/]+",
    priority: 30
    localrule: True
    conda:
        ENVIRONMENT
    params:
        order=order,
    script:
        "../scripts/job.py"
