"""Source mappings, and the configuration that they are written in."""

import re
from datetime import date, time
from zoneinfo import ZoneInfo

import pytest

from closemark.core.config import Config, read_config
from closemark.core.errors import DataError, UsageError
from closemark.ingest.inbox import source_of
from tests.ingest.samples import BUND, OAT, as_workbook, as_zip, parsed, read, stored
from tests.support import cli, make_workspace

MAY_16 = date(2024, 5, 16)
FRED = "observation_date,IUDSOIA\n2024-05-16,5.2\n2024-05-17,\n"


def values(rows, *columns):
    return rows.filter(~rows["deleted"]).select(columns).rows()


def config(tmp_path, text):
    (path := tmp_path / "closemark.toml").write_text(text)
    return read_config(path)


def test_ecb_history_and_daily_files():
    history = "Date,USD,CYP,JPY,\n2024-05-17,1.0844,N/A,169.07,\n2024-05-16,1.0866,N/A,168.33,\n"
    daily = "Date, USD, JPY, \n16 May 2024, 1.0866, 168.33, \n"
    expected = [(MAY_16, "EUR", "USD", 1.0866), (MAY_16, "EUR", "JPY", 168.33)]
    for text, count in ((history, 4), (daily, 2)):
        rows = read(as_zip({"eurofxref.csv": text}), "fx", extends="ecb")
        found = values(rows, "date", "base", "quote", "spot")
        assert (len(found), [row for row in found if row[0] == MAY_16]) == (count, expected)


@pytest.mark.parametrize("text", [FRED, "DATE,IUDSOIA\n2024-05-16,5.2\n2024-05-17,.\n"])
def test_fred_in_its_new_and_old_layouts(text):
    rows = read(text, "rates", extends="fred", id="SONIA")
    assert values(rows, "date", "rate_id", "rate_pct") == [(MAY_16, "SONIA", 5.2)]
    rows = read(text, "underlyings", extends="fred", id="SPX")
    assert values(rows, "underlying", "close") == [("SPX", 5.2)]


def test_fred_does_not_choose_between_series():
    text = "Date;TT;EONIA\n16-5-2019;1686;-0.451\n"
    with pytest.raises(DataError, match="this file has 2: TT, EONIA"):
        read(text, "rates", extends="fred", id="EONIA")
    rows = read(text, "rates", extends="fred", id="EONIA", columns={"rate_pct": "EONIA"})
    assert values(rows, "rate_pct") == [(-0.451,)]


def test_ohlc_takes_the_close_and_not_the_adjusted_one():
    text = "Date,Open,High,Low,Adj Close,Close\n2024-05-16,10,12,9,5,11\n2024-05-17" + ",null" * 5
    result = parsed(text, "underlyings", extends="ohlc", id="DAX")
    assert values(result.rows, "underlying", "open", "high", "close") == [("DAX", 10, 12, 11)]
    assert not result.warnings


def test_dmo_takes_the_clean_price_of_the_business_date():
    header = ["ISIN Code", "Redemption Date", "Close of Business Date", "Clean Price\n(£)", "Dirty"]
    row = ["GB0000000001", date(2030, 1, 1), MAY_16, 98.57, 99.1]
    book = as_workbook(S=[["Data Date: 18-May-2024"], [], header, row, [], ["Page 1 of 1"]])
    result = parsed(book, extends="dmo")
    assert values(result.rows, "date", "isin", "price") == [(MAY_16, "GB0000000001", 98.57)]
    assert not result.warnings


def test_a_mapping_with_most_of_its_keys():
    text = (
        "Stand;WKN;Price;Brief;Zeit;Art\n"
        f"03/04/2024;{BUND};0,98125;0,9815;Schluss;Bund\n"
        f"03/04/2024;{OAT};x;y;Schluss;TEST\n"
        f"03/04/2024;{BUND};0,97;0,971;Mittag;Bund\n"
        "Gezeichnet\n"
    )
    result = parsed(
        text,
        columns={
            "date": "Stand",
            "isin": "WKN",
            "bid": "Price",
            "Brief": "offer",
            "fixing": "Zeit",
        },
        date_format="%d/%m/%Y",
        decimal=",",
        scale=100,
        constants={"source": "second"},
        translate={"fixing": {"Schluss": "17:15", "mittag": "11:00"}},
        skip={"Art": "test", "date": ["Gezeichnet"]},
    )
    assert values(result.rows, "date", "price", "bid", "offer", "fixing", "source") == [
        (date(2024, 4, 3), None, 98.125, 98.15, "17:15", "second"),
        (date(2024, 4, 3), None, 97.0, 97.1, "11:00", "second"),
    ]
    assert result.rows_read == 4


def test_a_scale_gives_the_float_that_the_clean_file_would():
    assert 0.0725 * 100 != 7.25
    rows = read("date,rate_pct\n2024-05-16,0.0725\n", "rates", id="X", scale={"rate_pct": 100})
    assert values(rows, "rate_pct") == [(7.25,)]
    with pytest.raises(DataError, match="is not a number"):
        read("date,rate_pct\n2024-05-16,7.25%\n", "rates", id="X", scale=100)


def test_skip_by_number():
    text = f"date,isin,price\n2024-05-15,{OAT},1\ndate,isin,price\n2024-05-16,{BUND},2\n"
    assert values(read(text, skip=2), "price") == values(read(text, skip=[2]), "price") == [(2,)]


def test_a_stated_encoding():
    text = "isin,issuer\nX1,Česká republika\n".encode("cp1250")
    assert values(read(text, "bonds", encoding="cp1250"), "issuer") == [("Česká republika",)]


@pytest.mark.parametrize(("keep", "rating"), [("first", "A-"), ("last", "NR"), ("worst", "BBB+")])
def test_duplicates(keep, rating):
    text = "date,agency,country,rating\n" + "".join(
        f"2024-05-16,sp,PT,{grade}\n" for grade in ("A-", "BBB+", "AA", "NR")
    )
    assert values(read(text, "ratings", duplicates=keep), "rating") == [(rating,)]
    with pytest.raises(DataError, match=r'row 3, rating: "BBB\+" .* "A-" in row 2.* duplicates = '):
        read(text, "ratings")


def test_a_column_that_a_mapping_names_must_be_there():
    with pytest.raises(DataError, match='reads price from "Last", and the file has: date, isin'):
        read("date,isin,price\n", columns={"price": "Last"})
    with pytest.raises(DataError, match=r'skip, unknown column "typ". Did you mean "type"'):
        read("date,isin,price,type\n", skip={"typ": "x"})


def test_which_mapping_reads_a_file(tmp_path):
    sources = config(
        tmp_path,
        """
        [[source]]
        name = "bank"
        feed = "prices"
        decimal = ","
        columns = { date = "Tag" }
        [[source]]
        pattern = ["bank/*.csv", "rates_of_bonds*"]
        extends = "bank"
        columns = { isin = "WKN" }
        """,
    ).source
    for path in ("bank/a.CSV", "2024/bank/a.csv", "x/Rates_of_bonds.csv"):
        source = source_of(path, sources)
        assert (source.feed, source.decimal, set(source.columns)) == (
            "prices",
            ",",
            {"date", "isin"},
        )
    assert source_of("Official Profiles May.xlsx", sources).feed == "official_profiles"
    assert source_of("ecb/eurofxref-hist.zip", sources).extends == "ecb"
    for path in ("otherbank/a.csv", "prices/a.csv", "price_reviews.csv"):
        assert source_of(path, sources) is None


SOURCE = '[[source]]\npattern = "a*"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("indexs = []", 'unknown key "indexs". Did you mean "indexes"?'),
        ("[prices]\nverfy = true", 'in [prices], unknown key "verfy". Did you mean "verify"?'),
        ('[prices]\nreview = "some"', "prices.review = 'some': Input should be 'auto' or 'manual'"),
        ("[prices]\nmax_held_impact_bp = 0", "greater than 0"),
        ("[store]\nkeep_days = -1", "store.keep_days = -1"),
        ('[inbox]\norder = "size"', "'name' or 'modified'"),
        ('[deadlines]\nprice = "18:00"', 'unknown feed "price". Did you mean "prices"?'),
        ('[deadlines]\nprices = "25:00"', 'write a time such as "18:30"'),
        ('[deadlines]\nprices = "18:00 Europe/Londn"', 'Did you mean "Europe/London"?'),
        ("indexes = [", "is not valid TOML"),
        ('[source]\npattern = "a*"', "write [[source]], with two brackets"),
        (SOURCE + 'fed = "fx"', 'in [[source]], unknown key "fed". Did you mean "feed"?'),
        (SOURCE, "[[source]] a*: feed is missing"),
        (SOURCE + 'feed = "rate"', 'Did you mean "rates"?'),
        (SOURCE + 'extends = "frd"', 'unknown source "frd". Did you mean "fred"?'),
        (SOURCE + 'extends = "fred"', "does not say which rate_id it is for"),
        (SOURCE + 'extends = "ecb"\nfeed = "rates"', "the ecb layout is for the fx feed"),
        (SOURCE + 'feed = "fx"\nid = "X"', "no series for an id to name"),
        (SOURCE + 'feed = "fx"\ncolumns = { spt = "S" }', 'Did you mean "spot"?'),
        (SOURCE + 'feed = "fx"\nscale = { base = 2 }', 'in scale, unknown fx column "base"'),
        (SOURCE + 'feed = "fx"\nscale = 0', "source.scale = 0: give a number above 0"),
        (SOURCE + 'feed = "fx"\nskip = "x"', "source.skip = 'x': give values by column"),
        (SOURCE + 'feed = "fx"\nduplicates = "worst"', "is for ratings"),
        (SOURCE + 'feed = "fx"\ndate_format = "DD/MM/YYYY"', 'such as "%d/%m/%Y"'),
        (SOURCE + 'feed = "fx"\nencoding = "latin-99"', "name an encoding"),
        ('[[source]]\nfeed = "fx"', "give it a pattern for the inbox, or a name"),
        ('[[source]]\nfeed = "fx"\nname = "ecb"', 'the name "ecb" is taken'),
    ],
)
def test_a_wrong_configuration_says_what_to_write(tmp_path, text, message):
    with pytest.raises(UsageError, match=re.escape(message)) as error:
        config(tmp_path, text)
    assert "\n" not in str(error.value)


def test_deadlines(tmp_path):
    due = config(tmp_path, '[deadlines]\nprices = "9:05"\nfx = "17:00 Europe/London"').deadlines
    assert (
        Config.model_validate_json(
            read_config(tmp_path / "closemark.toml").model_dump_json()
        ).deadlines
        == due
    )
    assert [(each.time, each.zone) for each in due.values()] == [
        (time(9, 5), None),
        (time(17), ZoneInfo("Europe/London")),
    ]


def test_source_and_id_on_the_command_line(tmp_path):
    workspace = make_workspace(tmp_path / "w", '[[source]]\nname = "boe"\nextends = "fred"')
    (file := tmp_path / "IUDSOIA.csv").write_text(FRED)
    for arguments, message in [
        ([file], "belongs to no feed"),
        ([file, "--source", "fred"], "Give --id"),
        ([file, "--source", "bo"], 'Did you mean "boe"'),
        ([file, "--feed", "prices", "--id", "X"], "no series for an id to name"),
        (["--source", "fred"], "are for files that are given"),
    ]:
        result = cli("ingest", *arguments, workspace=workspace)
        assert (result.code, message in result.err) == (2, True), result.err
    result = cli(
        "ingest", file, "--source", "boe", "--id", "sonia.", "--format", "csv", workspace=workspace
    )
    assert result.out.splitlines()[1] == f"1,{file},rates,1,1"
    assert stored(workspace, "rates", "rate_id", "rate_pct") == [("SONIA", 5.2)]
