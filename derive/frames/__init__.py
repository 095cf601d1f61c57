"""Users' tables of data: finding columns, coding labels and grouping rows into cells."""

from derive.frames.counting import design_of

__all__ = ["design_of"]
