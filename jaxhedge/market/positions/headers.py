"""What the headers of a list of positions mean."""

import re

from jaxhedge.market.cells.text_columns import tidy

# In lower case, with letters and digits alone. Of two headers of one role, the earlier here is taken.
_HEADERS = {
    "code": "optioncode optionsymbol occsymbol osisymbol occ osi opra localsymbol contractsymbol",
    "symbol": "symbol ticker tickersymbol symbolcusip securitysymbol sym instrument financialinstrument "
    "financialinstrumentdescription contract option security securityid code",
    "description": "description securitydescription symboldescription contractdescription investmentname "
    "securityname name",
    "root": "tradingclass optionroot root",
    "underlying": "underlying underlyingsymbol underlyingticker undsymbol chainsymbol rootsymbol",
    "quantity": "quantity qty netquantity netqty currentquantity openquantity positionquantity positionqty "
    "quantityheld netposition contracts numberofcontracts noofcontracts shares sharesheld numberofshares "
    "position pos units lots holding holdings positionsize size",
    "long": "longquantity longqty long",
    "short": "shortquantity shortqty short",
    "side": "side longshort ls direction quantitydirection positiontype positionside buysell bs action",
    "type": "putcall callput callorput putorcall cp pc right optiontype opttype kind type assetclass "
    "assetcategory assettype securitytype sectype instrumenttype producttype",
    "strike": "strike strikeprice exerciseprice",
    "expiry": "expiry expiration expirydate expirationdate expdate exp expires maturitydate",
    "last_day": "lasttradingdayorcontractmonth lasttradedateorcontractmonth lasttradingday",
    "maturity": "maturity",
    "multiplier": "multiplier mult contractsize contractmultiplier",
    "currency": "currency currencyprimary ccy",
    "account": "account accountnumber accountid clientaccountid accountname accountalias",
    "detail": "datadiscriminator levelofdetail",
    "opened": "opendatetime",
    "date": "reportdate asofdate asof",
    "days": "days",
    **{name: name for name in ("quotes", "traded", "paid", "spent")},
}
ROLES = tuple(_HEADERS)
_MEANINGS = {
    word: (role, rank) for role, words in _HEADERS.items() for rank, word in enumerate(words.split())
}
# Only a list of trades, orders or payments has one of these.
_OF_ACTIVITY = re.compile(
    r"trans(action)?(type|code)|exectime|timeplaced|tradeid|proceeds|poseffect|ordertype|li?mi?tprice|actionid"
    r"|activity(date|code)|paydate|transfercompany|netamount"
)
# A user's own list of lots may have these too.
_OF_TRADES = re.compile(r"buysell|action|tradedate|date|datetime|exdate")
_OF_QUOTES = re.compile(r"openint(erest)?|oi|volume|high|low|(call|put)?(bid|ask)(price)?")
_OF_AN_ACCOUNT = re.compile(r"account|cost|gain|unreali[sz]ed|^pl|value|mktval")


def plain(header: str) -> str:
    """Schwab's "Qty (Quantity)" is qty."""
    return re.sub(r"\(.*\)|[^a-z0-9]", "", tidy(header[:80]).lower())


def roles_of(header: list[str]) -> dict[str, list[int]]:
    """The columns of each role, the surest first."""
    found = sorted((_MEANINGS[word], at) for at, word in enumerate(map(plain, header)) if word in _MEANINGS)
    roles: dict[str, list[int]] = {}
    for (role, _), at in found:
        roles.setdefault(role, []).append(at)
    return roles


def lists_positions(roles: dict[str, list[int]]) -> bool:
    counts = "quantity" in roles or {"long", "short"} <= roles.keys()
    return counts and bool(roles.keys() & {"code", "symbol", "description", "underlying", "strike"})


def is_of_activity(header: list[str]) -> bool:
    return any(_OF_ACTIVITY.fullmatch(plain(cell)) for cell in header)


def may_be_of_trades(header: list[str]) -> bool:
    return any(_OF_TRADES.fullmatch(plain(cell)) for cell in header)


def is_of_quotes(header: list[str]) -> bool:
    """Some chains and histories have a column of contracts or shares too."""
    words = list(map(plain, header))
    return any(map(_OF_QUOTES.fullmatch, words)) and not any(map(_OF_AN_ACCOUNT.search, words))
