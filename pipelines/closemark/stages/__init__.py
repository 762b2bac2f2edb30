"""The stages of a run: the only layer that joins calculation to storage."""

import sys

from closemark.stages.moved import OldNames

sys.meta_path.append(OldNames())
