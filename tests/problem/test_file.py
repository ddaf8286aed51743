import random
import unicodedata

import pytest

import bioecon
from bioecon.problem.file import STARTER, bundled

TEXT = """name = "Pêche"
[parameters]
r = 0.5
[species.cod]
initial = 30
growth = "r * cod * (1 - cod/100)"
price = 2
[fleets.boats]
catchability = { cod = 0.01 }
cost = 0.4
max_effort = 80
[economics]
discount = 0.05
"""


@pytest.fixture
def load(tmp_path):
    def read(text):
        path = tmp_path / "mine.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return bioecon.load(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings(load, encoding, newline):
    assert load(TEXT.replace("\n", newline).encode(encoding)) == load(TEXT)


@pytest.mark.parametrize(
    ("old", "new"), [("0.05", '"5%"'), ("= 30", '= "30"'), ("= 0.4", '= "2 × 0.2"'), ("r = 0.5", "r\u00a0= 0.5")]
)
def test_spellings_of_numbers(load, old, new):
    assert load(TEXT.replace(old, new)) == load(TEXT)


@pytest.mark.parametrize("name", ["lambda", "E", "I", "gamma", "α", "merlán", unicodedata.normalize("NFD", "é"), "N_1"])
def test_any_name_serves(load, name):
    for text in (TEXT.replace("cod", name), TEXT.replace("r = ", f"{name} = ").replace('"r *', f'"{name} *')):
        point = bioecon.bionomic(load(text)).equilibria[0]
        assert [*point.stock.values(), *point.effort.values()] == pytest.approx([20, 40])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("price", "prise", r"species\.cod: unknown key 'prise'\. Did you mean 'price'"),
        ("[economics]", "[economy]", "Did you mean 'economics'"),
        ("cod/100", "code/100", r"species\.cod\.growth: unknown symbol 'code'\. Did you mean 'cod'"),
        ("{ cod =", "{ cot =", r"boats\.catchability: unknown species 'cot'\. Did you mean 'cod'"),
        ("initial = 30\n", "", r"species\.cod\.initial: this is required"),
        ("= 30", "= -1", r"initial: -1 is negative"),
        ("= 30", '= "r - 1"', r"initial: -0.5 is negative"),
        ("= 30", "= nan", "initial: nan is not a finite"),
        ("= 30", "= true", "initial: expected a number"),
        ("= 30", '= "cod"', "'cod' cannot be used here"),
        ("= 80", "= inf", "max_effort: inf is not a finite"),
        ("= 0.4", '= "catch"', "'catch' cannot be used here"),
        ("= 0.4", "= 0,4", r"line 10.*decimals with a point[\s\S]*cost = 0,4"),
        ("= 0.4", '= "0,4"', r"cost: unexpected comma"),
        ("= 0.05", "= 5%", "line 13.*in quotes"),
        ('"Pêche"', "“Pêche”", "line 1.*straight quotes"),
        ("r = 0.5", "r = 0.5\nr = 0.6", "line 4.*used twice"),
        ("r = 0.5", "r = 0.5\ncod = 1", "'cod' is used twice"),
        ("r = 0.5", 'r = "s"\ns = "2*r"', "circle"),
        ("r = 0.5", "r = 0.5\nt = 1", "'t' has its own meaning"),
        ("r = 0.5", 'r = "1/z"\nz = 0', r"parameters\.r: this comes to inf"),
        ("cod/100", "log(cod - 50)", r"growth: this comes to nan"),
        ("price = 2", 'next = "cod"', "give one of 'growth'"),
        ("discount = 0.05", "horizon = 0", "horizon: 0 is not positive"),
        ("name =", "format = 2\nname =", "format 2.*Upgrade"),
        ("[economics]", "[policies.msy]\n[economics]", "standard policy"),
        ("[economics]", "[policies.a]\neffort.boat = 1\n[economics]", "Did you mean 'boats'"),
        ("[economics]", "[policies.a]\neffort.boats = 1\ntune.r = [0, 1]\n[economics]", "that the rule uses"),
        ("[economics]", '[uncertainty.parameters]\nrr = {distribution = "normal"}\n[economics]', "Did you mean 'r'"),
        ("[economics]", '[uncertainty.parameters]\nr = {distribution = "normal"}\n[economics]', "takes mean and sd"),
        ("[economics]", '[uncertainty.samples]\nr = [1, 2]\n"species.cod.price" = [1]\n[economics]', "same length"),
    ],
)
def test_errors_name_the_file_the_place_and_the_fix(load, old, new, message):
    with pytest.raises(bioecon.InputError, match=rf"mine\.toml.*{message}"):
        load(TEXT.replace(old, new))


def test_missing_files_get_a_suggestion():
    with pytest.raises(bioecon.InputError, match="Did you mean 'whale'"):
        bioecon.load("wale")


def test_limits(load):
    with pytest.raises(bioecon.InputError, match="limit"):
        load(b"#" * 10_000_001)
    with pytest.raises(bioecon.InputError, match="201 species"):
        load("".join(f"[species.s{i}]\ninitial = 1\ngrowth = 0\n" for i in range(201)))
    with pytest.raises(bioecon.InputError, match=r"nested|TOML"):
        load("a = " + "[" * 100_000)


@pytest.mark.parametrize("path", [*bundled().values(), STARTER], ids=lambda path: path.stem)
def test_shipped_problems_survive_saving(path, tmp_path):
    problem = bioecon.load(path)
    problem.save(tmp_path / "copy.toml")
    assert bioecon.load(tmp_path / "copy.toml") == problem


def test_fuzzed_files_load_or_are_refused(load):
    source, outcomes = random.Random(0), set()
    original = bundled()["managed-stock"].read_bytes()
    pieces = [*(bytes([byte]) for byte in b"[]{}\"'=,.\n\\#-0e\x00\xff"), b"nan", b"true", b"[[a]]", b"1979-05-27", b""]
    for _ in range(600):
        data = bytearray(original)
        for _ in range(source.randint(1, 3)):
            at = source.randrange(len(data))
            data[at : at + source.randint(0, 6)] = source.choice(pieces)
        try:
            outcomes.add(type(load(bytes(data))))
        except bioecon.InputError as error:
            outcomes.add(type(error))
    assert outcomes == {bioecon.Problem, bioecon.InputError}
