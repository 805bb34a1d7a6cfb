"""Where the workflow and the files of a new study folder lie: in the wheel, or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent

TEMPLATE = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
WORKFLOW = TEMPLATE / "workflow/Snakefile"
