"""What past epidemics say about the next weeks of one place or many.

This works on the data alone, and is quick. `weekly.learn` sums the weeks, `features` describes each
place's past without units, and the trained `network` answers with a `WeeklyOutlook`.
`forecasting.blending` then bends a fit's paths toward it. The folder `training` makes the weights.
"""

from pdedsa.forecasting.learning.outlook import WeeklyOutlook
from pdedsa.forecasting.learning.related import IndicatorsLike, Related, RelatedLike
from pdedsa.forecasting.learning.weekly import Learned, learn

__all__ = ["IndicatorsLike", "Learned", "Related", "RelatedLike", "WeeklyOutlook", "learn"]
