"""From a table's time column to each row's step on a regular grid. Each module is one stage."""
