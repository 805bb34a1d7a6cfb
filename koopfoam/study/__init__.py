"""A study travels down once: YAML, typed `settings`, a `plan` of typed `jobs`, their records."""

from pathlib import Path

# The rules that format 1 copied into study folders import three modules from this package.
__path__.append(str(Path(__file__).parents[1] / "released/modules"))
