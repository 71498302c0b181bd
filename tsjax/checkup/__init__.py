"""`tsjax.doctor`: what this machine can do, measured."""

from tsjax.checkup.examination import Checkup, doctor

__all__ = ["Checkup", "doctor"]
