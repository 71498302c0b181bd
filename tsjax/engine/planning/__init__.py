"""The decisions behind a plan: what may share a program, what should, and where it runs."""
