"""Users' files in, clean series out. This layer knows nothing of models."""

from pdedsa.data.arrays import CasesLike, as_cases
from pdedsa.data.case_files import read_cases
from pdedsa.data.cases import Cases
from pdedsa.data.covariates import Covariates, read_covariates
from pdedsa.data.dose_files import read_doses
from pdedsa.data.doses import Doses
from pdedsa.data.holiday_dates import Holidays, HolidaysLike, read_holidays
from pdedsa.data.measurements import Measurements, read_measurements
from pdedsa.data.panel import Panel
from pdedsa.data.record_files import read_records
from pdedsa.data.records import Records
from pdedsa.data.reports import Reports
from pdedsa.data.series import Series
from pdedsa.data.variants import Variants, read_variants
from pdedsa.tables.ages import parse_age_group

__all__ = [
    "Cases",
    "CasesLike",
    "Covariates",
    "Doses",
    "Holidays",
    "HolidaysLike",
    "Measurements",
    "Panel",
    "Records",
    "Reports",
    "Series",
    "Variants",
    "as_cases",
    "parse_age_group",
    "read_cases",
    "read_covariates",
    "read_doses",
    "read_holidays",
    "read_measurements",
    "read_records",
    "read_variants",
]
