import json
from pathlib import Path

from koopfoam.messages import plain_messages
from koopfoam.study.summary import write_summary

with plain_messages(Path(snakemake.log[0])):
    write_summary(json.loads(snakemake.params.manifest), Path(snakemake.output[0]))
