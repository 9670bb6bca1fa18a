"""Series and model in, fit out."""

from pdedsa.inference.bands import Band
from pdedsa.inference.fitting import fit
from pdedsa.inference.likelihood import Likelihood
from pdedsa.inference.panels.fits import Fits
from pdedsa.inference.result import Fit
from pdedsa.model.varying import Varying

__all__ = ["Band", "Fit", "Fits", "Likelihood", "Varying", "fit"]
