"""The family's pure steps, run on frames with no workspace."""

from closemark.core.config import PriceSettings, Settings
from closemark.families.mts.definition import BUILT_IN, MtsIndex
from closemark.families.mts.family import FAMILY as MTS
from tests.families.harness import run_family
from tests.support import business_days

AS_GIVEN = "[prices]\nverify = false\n"
INDEXES = {index.id: index for index in BUILT_IN}


def index(id="MTS-BROAD", **keys):
    return MtsIndex.model_validate(
        INDEXES.get(id, INDEXES["MTS-BROAD"]).model_dump() | keys | {"id": id}
    )


def quotes(isin, first, last, bid=100.0, offer=None, fixing="17:15"):
    """The same quote on every business day."""
    return [
        {"date": str(each), "isin": isin, "bid": bid, "offer": offer or bid, "fixing": fixing}
        for each in business_days(first, last)
    ]


def amount(isin, outstanding=10e9, date="2015-01-01"):
    return {"date": date, "isin": isin, "outstanding": outstanding}


def calculate(indexes, cuts=(), through=None, roll_missing_days=False, **feeds):
    settings = Settings(prices=PriceSettings(verify=False))
    return run_family(MTS, indexes, feeds, cuts, through, settings, roll_missing_days)
