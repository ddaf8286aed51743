"""Real layouts must give the series that they hold, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

import bioecon
from bioecon.fitting.reading import Choices, read_series

YEAR = np.arange(2001, 2021)
CATCH = 50 * np.array([8, 14, 20, 26, 32, 36, 38, 36, 32, 26, 20, 16, 13, 12, 12, 13, 15, 17, 19, 20])
CPUE = np.array([932, 929, 1018, 874, 664, 678, 568, 529, 409, 439, 434, 506, 498, 558, 520, 755, 569, 745, 671, 641])
CPUE = CPUE / 100
RANDOM = np.random.default_rng(0)
SURVEY = np.round(20 * CPUE * RANDOM.lognormal(0, 0.15, 20), 1)
WOBBLE = RANDOM.lognormal(0, 0.3, 20)
PLAIN = {"year": YEAR, "catch": CATCH, "cpue": CPUE}
TEXT = pd.DataFrame(PLAIN).to_csv(index=False)


@pytest.fixture
def read(tmp_path):
    """Each source is a file's text, its columns, or a pair of its name and one of those."""

    def run(*sources, **choices):
        paths = []
        for k, source in enumerate(sources):
            name, content = source if isinstance(source, tuple) else (f"table{k}.csv", source)
            if isinstance(content, dict):
                content = pd.DataFrame({key: pd.Series(value) for key, value in content.items()}).to_csv(index=False)
            paths.append(tmp_path / name)
            paths[-1].write_text(content, encoding="utf-8")
        with np.errstate(all="ignore"):
            return read_series(paths, Choices(**choices))

    return run


def assert_holds(series, *indices):
    np.testing.assert_array_equal([series.year, series.catch], [YEAR, CATCH])
    np.testing.assert_allclose(list(series.indices.values()), indices or [CPUE])


@pytest.mark.parametrize(
    "extra",
    [
        {"year.cpue": YEAR + 0.125},
        {"survey_when": YEAR + 0.75},
        {"survey_no": np.arange(1, 21)},
        {"survey_area": [4500] * 20},
        {"cpue_month": [3, 4] * 10},
        {"survey_mth": [3, 4, 4, 5] * 5},
        {"survey_hauls": RANDOM.integers(20, 90, 20)},
        {"survey_traits": RANDOM.integers(57, 63, 20)},
        {"cpue_low": CPUE / (1 + WOBBLE), "cpue_high": CPUE * (1 + WOBBLE)},
        {"index_p05": np.round(CPUE - WOBBLE, 2), "index_p95": np.round(CPUE + WOBBLE, 2)},
        {"index2": np.round(CPUE / (1 + WOBBLE), 2), "index3": np.round(CPUE * (1 + WOBBLE), 2)},
        {"scaled index": CPUE / CPUE.mean()},
        {"catch index": CATCH / 4},
        {"AssessmentYear": [2021] * 20, "survey name": ["IBTS"] * 20},
        {"trawl_days": np.round(40 * WOBBLE)},
        {"effort": np.round(CATCH / CPUE * WOBBLE)},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_what_stands_beside_an_index_is_not_one(read, extra):
    series = read(PLAIN | extra)
    assert_holds(series)
    assert all(name in f"{series.columns}{series.notes}" for name in extra)


@pytest.mark.parametrize("names", [("index1", "index2", "index3"), ("cpue", "spring survey", "autumn_survey")])
def test_true_indices_that_keep_their_order_are_all_taken(read, names):
    indices = CPUE, SURVEY, np.round(400 * CPUE * WOBBLE)
    assert_holds(read({"year": YEAR, "catch": CATCH, **dict(zip(names, indices))}), *indices)


@pytest.mark.parametrize(
    ("columns", "flag", "choices"),
    [
        (PLAIN | {"cpue_raw": CPUE * WOBBLE}, "--index", {"index": ["cpue"]}),
        (PLAIN | {"survey_depth": 80 / CPUE * WOBBLE}, "--index", {"index": ["cpue"]}),
        (PLAIN | {"catch_sport": np.round(30 * WOBBLE)}, "--catch", {"catch": ["catch"]}),
        (
            {"year": YEAR, "catch": CATCH, "advice year": YEAR + 1, "cpue": CPUE},
            "--timing",
            {"timing": {"cpue": "year"}},
        ),
        ({"year": YEAR, "catch": CATCH, "trawl_days": CATCH / CPUE}, "--effort", {"effort": "trawl_days"}),
    ],
)
def test_two_plausible_readings_stop_at_the_flag_that_settles_them(read, columns, flag, choices):
    with pytest.raises(bioecon.InputError, match=flag):
        read(columns)
    assert_holds(read(columns, **choices))


@pytest.mark.parametrize(
    "header",
    ["year,catch,,survey year,survey", "year,catch,,year,index", "timeC,obsC,,timeI,obsI", "yr,ct,,when,bt"],
)
def test_an_index_is_aligned_by_its_own_years(read, header):
    body = pd.concat(map(pd.Series, [YEAR, CATCH, [None], YEAR[6:] + 0.25, CPUE[6:]]), axis=1)
    series = read(f"{header}\n{body.to_csv(index=False, header=False)}")
    assert_holds(series, np.where(YEAR > 2006, CPUE, np.nan))
    assert series.timing[0, 6:] == pytest.approx(0.25)


def test_each_index_finds_its_years_month_and_cv(read):
    columns = {"year": YEAR, "catch": CATCH, "index1": CPUE[3:], "year.index1": YEAR[3:], "cv1": [20] * 17}
    series = read(columns | {"index2": SURVEY, "CV": [0.3] * 20, "month": [10] * 20})
    assert_holds(series, np.where(YEAR > 2003, CPUE, np.nan), SURVEY)
    np.testing.assert_allclose([series.cv[:, -1], series.timing[:, -1]], [[0.2, 0.3], [np.nan, 9.5 / 12]])


def test_fleets_are_added_and_an_effort_goes_with_its_own(read):
    trawl = np.round(CATCH * np.linspace(0.2, 0.9, 20))
    fleets = {"year": YEAR, "catch_trawl": trawl, "catch_net": CATCH - trawl, "effort_trawl": trawl / CPUE}
    assert_holds(read(fleets, catch=["catch_trawl", "catch_net"]))
    assert_holds(read(fleets, catch=["catch_trawl", "catch_net"], effort="effort_trawl"))
    assert_holds(read(fleets | {"total catch": CATCH}))
    with pytest.raises(bioecon.InputError, match="'total catch' is the sum"):
        read(fleets | {"total catch": CATCH}, catch=["catch_trawl", "catch_net", "total catch"])


def test_separate_files(read):
    catch, index = {"Year": YEAR, "Catch": CATCH}, {"Year": YEAR[::-1], "JPN_LL": CPUE[::-1], "SPA_LL": SURVEY[::-1]}
    errors = {"Year": YEAR, "JPN_LL": [0.1] * 20, "SPA_LL": [0.2] * 20}
    series = read(("seSWO.csv", errors), ("catchSWO.csv", catch), ("cpueSWO.csv", index))
    assert_holds(series, CPUE, SURVEY)
    assert list(series.cv[:, 0]) == [0.1, 0.2]
    with pytest.raises(bioecon.InputError, match="--index"):
        read(catch, index)


@pytest.mark.parametrize("label", ["Stock", "Bestand"])
def test_a_long_table_of_many_stocks(read, label):
    hake = pd.DataFrame({label: "hake", "yr": YEAR, "ct": CATCH[::-1], "bt": SURVEY})
    cod = pd.DataFrame({label: "cod", "yr": [2000, *YEAR], "ct": [None, *CATCH], "bt": [None, *CPUE]})
    content = pd.concat([hake, cod]).sort_values("yr").to_csv(index=False)
    assert_holds(read(content, stock="Cod"))
    with pytest.raises(bioecon.InputError, match=r"2 series.*--stock"):
        read(content)
    with pytest.raises(bioecon.InputError, match="Did you mean 'hake'"):
        read(content, stock="haek")
    with pytest.raises(bioecon.InputError, match="no column names a stock"):
        read(TEXT, stock="cod")


def test_years_across_the_columns(read):
    rows = [["cod", "catch", *CATCH], ["cod", "cpue", *CPUE], ["hake", "catch", *SURVEY], ["hake", "cpue", *WOBBLE]]
    content = pd.DataFrame(rows, columns=["stock", "series", *YEAR[:-1], "2020*"]).to_csv(index=False)
    assert_holds(read(f"Catch and index by year\n{content}", stock="cod"))
    with pytest.raises(bioecon.InputError, match="--stock"):
        read(content)
    with pytest.raises(bioecon.InputError, match="column 4: 'cpue' is negative"):
        read(content.replace("9.29", "-9.29"), stock="cod")


@pytest.mark.parametrize(
    ("content", "noted"),
    [
        (TEXT.replace("2020,1000", "2020*,1000*").replace("2019", "2019 (prov.)"), "2020*"),
        (TEXT + "\nBIOLOGY\n0.2,natural mortality\n5,age at maturity\n", "block below"),
        (TEXT + "\nMSY,1138\nK,9000\n", "block below"),
        (TEXT + "\nyear,TAC\n2021,900\n2022,950\n", "block below"),
        (TEXT + "Discards\n2001,12\n2002,15\n", "block below"),
        (TEXT.replace("2011,", "\nNew logbooks\nyear,catch,cpue\n2011,"), "New logbooks"),
        (TEXT.replace("\n", ",,\n").replace("9.29,,", "9.29,,57"), "right of the last header"),
    ],
)
def test_marks_and_what_stands_around_the_table(read, content, noted):
    series = read(content)
    assert_holds(series)
    assert noted in " ".join(series.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT + "\n" + TEXT, "second table"),
        (TEXT.replace("2011,", "\n2O11,"), "'2O11' is not a year"),
        (TEXT + "\n2040,10,5\n", "gap"),
        ({"year": YEAR, "catch": CATCH, "index": YEAR + 0.5}, "'index' is none: it holds years"),
        ("year,catch,cpue\n" + "1,1,1\n" * 800_000, "past the limit"),
        ("year,catch,cpue\n" + "".join(f"{k},1,1\n" for k in range(1001)), "past the limit of 1,000"),
    ],
    ids=range(6),
)
def test_refusals(read, content, message):
    with pytest.raises(bioecon.InputError, match=message):
        read(content)


def test_a_survey_after_the_last_catch_is_used_and_leaves_the_date_alone():
    plain = bioecon.fit(PLAIN, bootstrap=0)
    later = {"year": [*YEAR, 2021], "catch": [*CATCH, None]}
    low, high = (bioecon.fit(later | {"survey": [*CPUE, value]}, bootstrap=0) for value in (4, 10))
    assert low.b_bmsy < plain.b_bmsy < high.b_bmsy
    assert "end of 2020" in str(low)
    assert (low.to_dict()["history"]["catch"][-1], low.history.index["survey"][-1]) == (None, 4)
    assert low.to_problem(price=1, cost=0, discount=0.05).to_dict()["units"] == {"time": "year", "start": 2021}


def test_the_output_opens_with_the_columns():
    lines = str(bioecon.fit(PLAIN | {"survey_area": [9] * 20}, bootstrap=0)).split("\n")
    assert [line.split() for line in lines[3:7]] == [
        ["year", "year"],
        ["catch", "catch"],
        ["cpue", "index"],
        ["survey_area", "unused", "(it", "is", "constant)"],
    ]
