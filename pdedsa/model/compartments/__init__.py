"""A model with states of the user's own, from a file or from Python."""

from pdedsa.model.compartments.draws import CompartmentBatch
from pdedsa.model.compartments.statement import Compartments, read_model

__all__ = ["CompartmentBatch", "Compartments", "read_model"]
