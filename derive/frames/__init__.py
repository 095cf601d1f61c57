"""Users' tables of data: finding columns, coding labels and grouping rows into cells."""
