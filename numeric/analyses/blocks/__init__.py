"""Block designs on data, in floats. The design's own matrices stay exact."""

from numeric.analyses.blocks.block_design import BlockDesign

__all__ = ["BlockDesign"]
