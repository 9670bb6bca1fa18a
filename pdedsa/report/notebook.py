"""Results as a notebook shows them: fragments of HTML that bring no script and restyle nothing."""

from collections.abc import Iterable

from pdedsa.forecasting.result import Forecast
from pdedsa.inference.result import Fit
from pdedsa.report import cautions, forecasts, headline, parameters, trends
from pdedsa.report.figures import WIDE, Chart
from pdedsa.report.labels import fit_labels
from pdedsa.report.page import Block, Bullets, TextTable, Tiles, as_html, escaped, image


def fit_html(fit: Fit) -> str:
    labels, ranked = fit_labels(fit), cautions.rank(fit)
    blocks: list[Block | None] = [
        headline.tiles(fit, labels),
        _warnings(ranked.current),
        headline.defaults_used(fit),
        trends.first_chart(fit, labels),
        trends.pace_charts(fit, labels, trends.recent_start(fit))[0],
        parameters.table(fit),
    ]
    return fragment(headline.headline(fit), blocks)


def forecast_html(forecast: Forecast) -> str:
    labels = forecasts.labels_of(forecast)
    blocks: list[Block | None] = [
        _warnings(cautions.of_forecast(forecast)),
        forecasts.fan_chart(forecast, labels),
        forecasts.weekly_table(forecast, labels),
    ]
    if forecast.scenarios:
        blocks += [
            forecasts.scenario_chart(forecast, labels),
            forecasts.scenario_table(forecast, labels),
        ]
    return fragment(forecasts.total_sentence(forecast, labels), blocks)


def fragment(sentence: str, blocks: Iterable[Block | None]) -> str:
    """A sentence in bold, and the blocks under it."""
    body = "\n".join(_html(block) for block in blocks if block)
    return f'<div style="max-width:50rem"><p><b>{escaped(sentence)}</b></p>\n{body}</div>'


def _warnings(sentences: Iterable[str]) -> Bullets | None:
    items = [f"Warning: {sentence}" for sentence in sentences]
    return Bullets(items) if items else None


def _html(block: Block) -> str:
    match block:
        case Chart():
            return f"<p>{image(block, WIDE)}</p>"
        case Tiles(items):
            header, *rows = zip(*items, strict=True)
            return as_html(TextTable(header, rows))
    return as_html(block).replace(" <small>", "<br><small>")
