"""What the text of one cell says: a number, a date or a name."""
