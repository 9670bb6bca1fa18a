"""What a column's name says about its contents."""

import functools
import re
from collections.abc import Set

from pdedsa.tables.text import words


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE = _vocabulary(
    "date dates datum data fecha day days dia giorno jour tag time t timestamp datetime dt "
    "meldedatum onset infected"
)
WEEK = _vocabulary(
    "week weeks wk epiweek isoweek yearweek mmwrweek ew woche kw semana semaine settimana "
    "weeknumber weeknum meldewoche kalenderwoche"
)
EPI_WEEK = _vocabulary(
    "epi epiweek epiyear ew mmwr mmwrweek mmwryear cdc epidemiological epidemiologica"
)
ISO_WEEK = _vocabulary("iso isoweek isoyear kw kalenderwoche meldewoche woche semaine settimana")
# Columns of the tables of the US CDC, which counts in epi weeks.
EPI_TABLE = _vocabulary("ilitotal ilinet mmwr mmwrweek mmwryear epiweek epiyear nrevss fluview")
SEASON = _vocabulary("season saison temporada stagione")
YEAR = _vocabulary("year yr meldejahr epiyear isoyear mmwryear jahr ano anno annee")
MONTH = _vocabulary("month monat mes mese mois")
DAY = _vocabulary("day tag dia giorno jour")
STARTS = _vocabulary("start starting beginning begin commencing from of")
ENDS = _vocabulary("end ending ended weekending to")
CASES = _vocabulary(
    "cases case newcases confirmed confirm positive positives incidence infections infected "
    "probable suspected notifications onsets casi positivi casos confirmados cas falle faelle "
    "fall fallzahl neuinfektionen gevallen confirmes confirmati besmettingen"
)
DOSES = _vocabulary(
    "doses dose vaccinations vaccinated vaccines administered dosi dosis impfungen "
    "erstimpfungen somministrazioni"
)
FIRST_DOSE = _vocabulary(
    "first one single initiated started prima primera primeira premiere erst erstimpfungen"
)
LATER_DOSES = _vocabulary(
    "second 2 third 3 fourth two booster boosters additional fully full complete completed seconda "
    "segunda zweitimpfungen"
)
PRODUCT = _vocabulary("vaccine product manufacturer brand impfstoff fornitore forn vacuna vaccin")
AMOUNT = _vocabulary("count counts value n number total new daily freq frequency anzahl")
NEW = _vocabulary("new daily weekly nuovi nuevos novos nouveaux neue neu nieuwe")
HOLIDAY = _vocabulary("holiday holidays feiertag festivo ferie")
REPLICATE = _vocabulary("replicate replicates rep sample well")
VARIANT = _vocabulary("variant variants lineage clade strain subtype variante linie pango")
UNTYPED = _vocabulary("total all unknown untyped unsequenced unassigned sequenced")
IMPORTED = _vocabulary("imported imports importations importados importati")
REPORT = _vocabulary(
    "report reported reporting notification notified issue published publication version vintage "
    "snapshot meldedatum release released"
)
ONSET = _vocabulary("onset symptom symptoms illness reference event erkrankungsdatum refdatum")
EVENT = ONSET | _vocabulary(
    "onsets sample sampled sampling specimen swab collection collected test tested episode "
    "admission admitted hospitalisation hospitalization death died sintomas sintomi"
)
DELAY = _vocabulary("delay lag")
OUTCOME = _vocabulary("outcome status state severity")
MEASURE = _vocabulary("metric measure indicator indikator unit units target statistic signal")
TESTS = _vocabulary(
    "tests tested testati tamponi testing testungen testen testes tester "
    "specimens spec processed samples pruebas"
)
OTHER_EVENTS = _vocabulary(
    "death deaths dead died deceased fatal deceduti decessi muertes obitos deces todesfalle "
    "todesfall tests tested testati tamponi hospital hospitalized hospitalised hospitalizations "
    "hospitalisations admissions icu recovered recoveries guariti active negative"
)
CUMULATIVE = _vocabulary(
    "cum cumul cumulative cumulated cumsum cumcases running accumulated acumulado acumulados "
    "kumuliert kumulativ cumule cumules"
)
PERSON = _vocabulary("id caseid person patient record uid")
IDENTIFIER = PERSON | _vocabulary("index row unnamed no nr")
RATE = _vocabulary(
    "rate rates per percent percentage pct perc share ratio proportion positivity concentration "
    "inzidenz tasa taux tasso"
)
SEX = _vocabulary("sex sexo sexe sesso gender genero geschlecht geslacht")
PERSONAL = SEX | _vocabulary("age outcome eta edad idade alter leeftijd")
AGE = _vocabulary("age ages agegroup group eta edad alter altersgruppe fascia")
REPORTING = _vocabulary("reporting reported surveillance observed")
PLACE = _vocabulary("lat latitude long lon lng longitude code codice fips zip postcode location")
NOT_A_COUNT = (
    (PERSON | DELAY | RATE | PLACE | YEAR | MONTH)
    | _vocabulary("index row unnamed population pop weekday age day")
    | WEEK
)
AVERAGE = _vocabulary(
    "avg average mean smoothed rolling moving ma dma sma media moyenne promedio mittel mittelwert "
    "gemiddelde"
)
PERCENT = _vocabulary("percent percentage pct perc prozent porcentaje pourcentage percentuale")
SHARE = _vocabulary("share proportion prop fraction positivity anteil")
CONCENTRATION = _vocabulary("concentration conc copies gc rna flowpop load viruslast genkopien")
COUNTED_PER = _vocabulary("date county region state place")  # "cases per region" is no rate
# An amount that allows for the flow already, and so has a unit of its own.
NORMALISED = _vocabulary(
    "flowpop flow normalized normalised norm load loads person capita inhabitants "
    "inhabitant day pmmov mic ratio 100000"
)
UNIT = _vocabulary("unit units scale uom einheit unidad unite eenheid")
BARE = _vocabulary("value values observation observed val data result count counts n wert valor")
DISEASE = _vocabulary(
    "disease diseases pathogen pathogens virus condition illness infection syndrome organism "
    "diagnosis krankheit erreger maladie malattia patogeno enfermedad doenca agravo ziekte"
)
DISEASES = _vocabulary(
    "covid sars mers flu influenza grippe rsv syncytial hmpv metapneumovirus rhinovirus adenovirus "
    "parainfluenza ili ari sari pneumonia pertussis whooping diphtheria tuberculosis measles mumps "
    "rubella varicella chickenpox mpox monkeypox smallpox polio dengue zika chikungunya malaria "
    "cholera typhoid dysentery norovirus rotavirus salmonella salmonellosis campylobacter "
    "hepatitis leptospirosis meningitis encephalitis ebola"
)
SITE = _vocabulary(
    "place location area region state province county district fips city town municipality "
    "jurisdiction country countryname nation geography geo site plant wwtp wrrf "
    "sewershed catchment station facility rwzi standort klaranlage bundesland kreis landkreis "
    "kanton canton regione provincia departement dep zone estado municipio borough utla ltla nhser"
)
LABORATORY = _vocabulary("lab labs laboratory labor labo method methods protocol assay")
PATHOGEN = _vocabulary("pathogen disease virus organism gene typ erreger analyte")
DOSE_NUMBER = _vocabulary("dose dosis dosi shot jab injection series impfserie impfschutz")
COUNT = _vocabulary("count counts n freq frequency anzahl cases")
SAMPLE_SIZE = _vocabulary(
    "size denominator total totals sequenced typed genotyped screened samples all"
)
SPREAD = _vocabulary(
    "sd se std stdev stddev deviation error variance lower upper low high lo hi ci min max"
)
LABEL = SITE | PLACE | PERSON | AGE | SEX  # numbers under such a name are codes
CYCLES = _vocabulary("ct cq")
CALENDAR = YEAR | MONTH | WEEK | DAY | EPI_WEEK | ISO_WEEK | SEASON | {"weekday", "dow"}
# A unit, and how the words that imply it begin.
_UNITS = {
    "admissions": ("admiss", "admit", "hospitalis", "hospitaliz"),
    "deaths": (
        *("death", "dead", "died", "deces", "deceased", "deceduti", "fatalit"),
        *("muert", "obito", "todesf"),
    ),
    "visits": ("visit",),
}


_words = functools.lru_cache(maxsize=4096)(words)


def says(name: str, vocabulary: Set[str]) -> bool:
    """Whether a word of the name is in the vocabulary."""
    return not vocabulary.isdisjoint(_words(name))


def says_only(name: str, vocabulary: Set[str]) -> bool:
    """Whether the name has words, and all are in the vocabulary."""
    found = _words(name)
    return bool(found) and vocabulary >= set(found)


def units_of(name: str) -> list[str]:
    """What the name says is counted, other than cases."""
    return [u for u, starts in _UNITS.items() if any(x.startswith(starts) for x in _words(name))]


def unit_of(*names: str) -> str:
    """What the first of a series' names that says so counts, or else "cases"."""
    return next((unit for name in names for unit in units_of(name)), "cases")


def is_nameless(name: str) -> bool:
    """Whether the file gave the column no name."""
    return re.fullmatch(r"column \d+", name) is not None


def is_rate(name: str) -> bool:
    """Whether the name is that of a rate or a percentage, as cases_per_1000 but not per_week."""
    return "%" in name or says(re.sub("(?i)per.?(day|week)", "", name), RATE)
