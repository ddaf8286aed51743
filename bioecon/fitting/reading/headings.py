"""What a column's header suggests that it holds."""

import functools
import re
import unicodedata
from dataclasses import dataclass

# Tried in order on a header in lower case, without accents or bracketed units.
_ROLES = {
    "other": r"\b(error|err|lower|upper|low|high|lo|hi|lwr|upr|lcl|ucl|lci|uci|ci|min|max|notes?|comments?|source|"
    r"price|cost|revenue)\b|effort index|survey (days|effort)",
    "month": r"\b(months?|mois|mes|monat)\b",
    "index": r"\b([clw]pue|index|indice|indices|survey|abundance)\b|catch (per|by) (?!year)|catch rate|catch effort",
    "effort": r"\b(effort|esfuerzo|esforco|aufwand|days|hours|hooks|trips)\b",
    "catch": r"\b(catch(es)?|landings?|yield|harvest|removals|captur[ae]s?|prises|fang)\b",
    "discards": r"\bdiscards?\b",
    "stock": r"^(fish )?(stock|species|sp)( ?(id|name|code|key|label|long))*$",
}
_YEAR = r"\b(years?|yr|time|season|date|annee|ano|anno|jahr)\b"
_SPREAD = r"\b(se|sd|std|stdev|sigma|var|variance|log|ln)\b"
_SAMPLING = r"\b(hauls|tows|stations|sets|samples|n)$"
# SPiCT's and CMSY's names, and single letters, in ordinary words.
_SHORTHAND = {
    r"^(?:obs ?c|ct|c)$": "catch",
    r"^(?:obs ?i|bt|i)( \d+)?$": r"index\1",
    r"^(?:obs ?e|e)$": "effort",
    r"^time ?c$": "year catch",
    r"^time ?i( \d+)?$": r"year index\1",
    r"^time ?e$": "year effort",
    r"^[ty]$": "time",
}
# Words that say how a thing is measured, and not whose or which it is.
_NEUTRAL = (
    r"\b(\d+|total|all|annual|fishing|fished|nominal|standardi[sz]ed|relative|biomass|mean|per|unit|units|of|in|at|de|"
    r"sea|boat|vessel|std|t|mt|kt|tons?|tonnes?|kg|lbs?|kw|kwdays|h|hr|hour|day|x|thousands?|millions?)\b"
)


@dataclass(frozen=True)
class Heading:
    role: str
    """A key of `_ROLES`, "cv", or empty."""
    dates: bool
    """It has a word for the year, as have both `year.index1` and `catch per year`."""
    words: frozenset[str]
    """Without those for a year, a month or a CV, so that `year.index1` and `index1` have the same."""
    qualifiers: frozenset[str]
    """The words that we do not know, such as a fleet's name."""

    @property
    def is_plain_year(self) -> bool:
        return self.dates and not self.words and not self.role


def plain(header: str) -> str:
    """In lower case, split into words, and without accents or what is in brackets."""
    text = re.sub(r"[(\[].*", "", unicodedata.normalize("NFKD", header)) or header
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[A-Za-z])(?=\d)", " ", re.sub("[\u0300-\u036f]", "", text))
    return re.sub(r"[\W_]+", " ", text.casefold()).strip()


@functools.lru_cache(maxsize=4096)
def read_heading(header: str) -> Heading:
    text, with_brackets = plain(header[:200]), plain(re.sub(r"[(\[]", " ", header[:200]))
    for short, long in _SHORTHAND.items():
        text = re.sub(short, long, text)
    if re.search(r"\bcv\b", with_brackets):
        role = "cv"
    elif re.search(_SPREAD, with_brackets) or (re.search(_SAMPLING, text) and " per " not in text):
        role = "other"
    else:
        role = next((role for role, pattern in _ROLES.items() if re.search(pattern, text)), "")
    words = re.sub(rf"{_YEAR}|{_ROLES['month']}|\bcv\b", " ", text)
    unknown = re.sub("|".join([*_ROLES.values(), _NEUTRAL]), " ", words)
    return Heading(role, bool(re.search(_YEAR, text)), frozenset(words.split()), frozenset(unknown.split()))


def role_of_file(name: str) -> str:
    """What a file's name says of its columns, as with JABBA's catchSWO.csv, cpueSWO.csv and seSWO.csv."""
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    if re.search(r"\b(cv|se)\b", words):
        return "cv"
    roles = [role for role in ("index", "effort", "catch") if re.search(_ROLES[role], words)]
    return roles[0] if len(roles) == 1 else ""
