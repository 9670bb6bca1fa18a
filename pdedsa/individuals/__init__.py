"""The stochastic model of a finite population, and the DSA law of one person."""

from pdedsa.individuals.compartments import CompartmentRuns
from pdedsa.individuals.law import Law
from pdedsa.individuals.outbreak import Ensemble, Outbreak
from pdedsa.individuals.simulation import simulate

__all__ = ["CompartmentRuns", "Ensemble", "Law", "Outbreak", "simulate"]
