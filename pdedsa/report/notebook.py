"""Results as a notebook shows them: fragments of HTML that bring no script and restyle nothing."""

from collections.abc import Iterable

from pdedsa.forecasting.result import Forecast
from pdedsa.inference.result import Fit
from pdedsa.report import cautions, counts, curves, forecasts, headline, parameters, trends
from pdedsa.report.figures import WIDE, Chart
from pdedsa.report.labels import fit_labels
from pdedsa.report.page import Block, Bullets, TextTable, Tiles, as_html, escaped, image


def fit_html(fit: Fit) -> str:
    labels, since = fit_labels(fit), trends.recent_start(fit)
    blocks: list[Block] = [
        headline.tiles(fit, labels),
        _warnings(cautions.rank(fit).current),
        headline.defaults_used(fit),
        counts.chart(fit, labels, since),
        curves.pace_charts(fit, labels, since)[0],
        parameters.table(fit, parameters.parameters_of(fit)),
    ]
    return fragment(headline.headline(fit), blocks)


def forecast_html(forecast: Forecast) -> str:
    labels = forecasts.labels_of(forecast)
    blocks: list[Block] = [
        _warnings(cautions.rank(forecast).current),
        forecasts.fan_chart(forecast, labels),
        forecasts.weekly_table(forecast, labels),
    ]
    if forecast.scenarios:
        blocks += forecasts.comparison(forecast, labels)
    return fragment(forecasts.total_sentence(forecast, labels), blocks)


def fragment(sentence: str, blocks: Iterable[Block]) -> str:
    """A sentence in bold, and the blocks under it."""
    body = "\n".join(_html(block) for block in blocks if block)
    return f'<div style="max-width:50rem"><p><b>{escaped(sentence)}</b></p>\n{body}</div>'


def _warnings(sentences: Iterable[str]) -> Bullets:
    return Bullets([f"Warning: {sentence}" for sentence in sentences])


def _html(block: Block) -> str:
    match block:
        case Chart():
            return f"<p>{image(block, WIDE)}</p>"
        case Tiles(items):
            header, *rows = zip(*items, strict=True)
            return as_html(TextTable(header, rows))
    return as_html(block).replace(" <small>", "<br><small>")
