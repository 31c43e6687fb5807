"""Long memory or regimes? A verdict from simulated worlds, and four models' second opinion."""

from longvol.workflows.diagnose.run import diagnose as diagnose
