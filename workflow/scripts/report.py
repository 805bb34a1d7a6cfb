from pathlib import Path

from koopfoam.messages import plain_messages
from koopfoam.report.page import write_report

with plain_messages(Path(snakemake.log[0])):
    write_report(
        Path(snakemake.input.summary), Path(snakemake.input.template), Path(snakemake.output[0])
    )
