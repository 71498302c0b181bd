"""What XLA compiles for a GPU, and how long that would take by a model. No GPU is used."""
