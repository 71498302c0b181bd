"""The structure of a table: its header, its rows, its ids and its columns of values."""
