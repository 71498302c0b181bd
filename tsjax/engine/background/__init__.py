"""What the host does while a pack trains: seating, compiling, test scoring and writing."""
