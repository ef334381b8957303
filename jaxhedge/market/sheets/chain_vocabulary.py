"""What a column's name means. Names are compared without case, accents, spaces or punctuation."""

import re
from functools import lru_cache
from typing import NamedTuple

from jaxhedge.market.cells.dates import unaccented
from jaxhedge.market.cells.symbols import CALL, NATIVE_KINDS, PUT
from jaxhedge.market.cells.text_columns import tidy

PRICE = "(price|px|pric|prc|pr|preis|kurs|rate|quote)"
_SIZE = "(size|sz|qty|quantity|amount|vol|volume|volumen)"
_UNDER = "(active)?(underlying|underlier|undrlyg|undl|und|ul|stock|stk|spot|index|underlyingasset|equity)"
_ASK = "(ask|offer|ofr|sell)"
_BID = "(bid|buy)"
_ZONE = "(utc|gmt|e[sd]?t)?"
LAST_TRADING_DAY = "lasttradedateorcontractmonth|lasttrad(ing|e)day|lasttradingdate|最后交易日|取引最終日"

# For each role, patterns from the most to the least telling.
_CHAIN = {
    "strike": [
        f"(strikes?|strk|striking){PRICE}?|basispreis|ausubungspreis|prixdexercice"
        "|preciodeejercicio|precodeexercicio|uitoefenprijs|行权价格?|执行价格?|行使價|履約價|(権利)?行使価格|행사가",
        f"(exercise|exer){PRICE}?",
        "k|x|strikelevel",
    ],
    "bid": [
        f"(best|px|nbbo|market|closing|close|last)?{_BID}1?{PRICE}?|geld(kurs)?|achat|demanda|denaro|bied"
        "|申?买入?一?价一?|買價|買い?気配値?|매수호가",
        "bp|b",
    ],
    "ask": [
        f"(best|px|nbbo|market|closing|close|last)?{_ASK}1?{PRICE}?|brief(kurs)?|vente|oferta|lettera|laat"
        "|申?卖出?一?价一?|賣價|売り?気配値?|매도호가",
        "ap|a",
    ],
    "bid_size": [f"(best)?{_BID}1?{_SIZE}|{_SIZE}bid|geld{_SIZE}|申?买一?量", "bs"],
    "ask_size": [f"(best)?{_ASK}1?{_SIZE}|{_SIZE}ask|brief{_SIZE}|申?卖一?量", "as"],
    "sizes": ["(bidx?ask)?size|bidsizex?asksize"],
    "bid_ask": [f"bidx?{_ASK}"],
    "type": [
        "(call|c)(or)?(put|p)(flag|type|indicator|ind|code)?|(put|p)(or)?(call|c)(flag|type|indicator|ind|code)?"
        "|(option|opt|optn|contract)(type|typ|tp|right|side|kind)",
        "type|typ|tipo|kind|right|side|flag|class|is(call|put)|instrumentclass|(期权|合约)?类型|種別|種類|区分|プットコール(区分)?",
    ],
    "symbol": [
        "(contract|option|opt|occ|osi|local|trading|instrument|opra)(symbol|name|id|ticker|code)|optionroot"
        "|instid|rawsymbol|fininstrmnm|(合约|期权|交易)代码",
        "contract|instrument|option|series|identifier",
        "symbol|ticker|sym|code|security|ric|代码|銘柄(コード)?",
        "description|name",
    ],
    "expiry": [
        "(expiry|expiration|expire|expir|exp|ex|maturity|xpry)(date|dt|day)|verfall(s?(tag|datum|termin))?"
        "|falligkeit|echeance|vencimi?ento|scadenza|到期日|満期日?|만기일",
        f"expiry|expiration|expires|expiring|exp|maturity|{LAST_TRADING_DAY}",
        "(expiry|expiration|expire)(unix|timestamp|time|datetime|ts|group)|contractdate|(contract|expiry)month|限月",
    ],
    "days": ["dte|days|(days|d)(to|until|till)?(expiry|expiration|expire|exp|maturity|mat)|daysleft|dtm"],
    "years": ["t|tau|ttm|tte|yte|years|(time|years)to(expiry|expiration|maturity|exp)(years)?"],
    "date": [
        "(quote|data|pricing|price|valuation|snapshot|business|observation|asof|trad)(date|dt|day)|asof",
        "date|datum|fecha|(交易)?日期|日付|取引日|tradedate|tdate",
    ],
    "time": [
        "(quote|snapshot|snap|fetch|download|capture)(datetime|readtime|unixtime|timestamp|time|timeinlong)"
        + _ZONE,
        "(timestamp|datetime|(last)?updated?(at|time)?|(fetched|downloaded|retrieved|captured|observed)(at)?)"
        + _ZONE,
        "ts(recv)?|(bid|ask)date|creationtimestamp|latestquotet|time(utc|gmt)",
        "tsevent|created",
    ],
    "ms_of_day": ["msofday"],
    "last_trade": ["lasttraded?(date|time|datetime)(e[sd]t)?|time|tradetime"],
    "spot": [
        f"(underlying)?(spot|index|cash)(last|close)?({PRICE}|value|level)|spot|s0|estimateddeliveryprice",
        f"{_UNDER}(last|close|mid|spot|mark)?({PRICE}|value|level)|{_UNDER}(last|close|mid)|标的价格|原資産価格",
        "currentprice|regularmarketprice|s|unadjusted(close|stockprice)?|stockpriceclose",
        "adjustedstockcloseprice",
    ],
    "forward": [f"(underlying)?(forward|fwd|futures?){PRICE}|forward|fwd|impliedunderlying{PRICE}"],
    "spot_bid": [f"{_UNDER}bid{PRICE}?"],
    "spot_ask": [f"{_UNDER}ask{PRICE}?"],
    "root": ["root(symbol)?|tradingclass"],
    "underlying": [f"{_UNDER}(symbol|ticker|name)?|actsymbol|tckrsymb|basiswert|标的(代码)?|secid"],
    "exchange": ["exchange|exch|venue"],
    "am_settled": ["amsettle(ment|d)", "settlement(type|time)"],
    "non_standard": ["ssflag|(is)?nonstandard|specialsettlement"],
    "style": ["(exercise|exer)(style|type)|style"],
    "multiplier": [
        "(contract)?(multiplier|mult)|contract(size|unit)|lotsize|(market|board)lot|newbrdlotqty|pointvalue"
        "|(shares|units)percontract|合约(乘数|单位)|取引単位|kontraktgrosse|multiplikator"
    ],
    "price": [
        f"(mid|midpoint|mark){PRICE}?",
        f"(daily)?settle?(ment)?{PRICE}?|sttlmpric|结算价|清算(値段|価格)",
        f"price|premium|ltp|(last|close|cls){PRICE}?|lastsale|最新价|收盘价|終値|現在値",
    ],
}
_SIDED = (
    "bid",
    "ask",
    "bid_size",
    "ask_size",
    "sizes",
    "bid_ask",
    "symbol",
    "price",
    "strike",
    "expiry",
    "spot",
)
_SIDE_WORDS = {
    "calls": CALL,
    "call": CALL,
    "ce": CALL,
    "c": CALL,
    "puts": PUT,
    "put": PUT,
    "pe": PUT,
    "p": PUT,
} | NATIVE_KINDS
_DECORATION = re.compile(
    r"^(option|opt|o(?=strike|bid|ask|type|ticker|days))|(1545|eod|00|(?<=[a-z]{3})1|usd|eur|inr|gbp|btc)$"
)
_NOT_THE_OPTION = re.compile(r"underl|greek|prev|^day\.|last_?trade\.|latesttrade\.|bar\.", re.IGNORECASE)


LAST_RESORT = 6
_TELLING = {
    "bid": "bid",
    "ask": "ask",
    "offer": "ask",
    "strike": "strike",
    "expiry": "expiry",
    "expiration": "expiry",
}
_OTHER_SENSE = re.compile(
    rf"{_SIZE}|{_UNDER}|iv\w*|impl?\w*|volat\w*|sigma|delta|spread|exch\w*|ex|venue|mic|cond\w*|time\w*|ts|high|low"
    r"|open|chg|change|pct|percent|dist\w*|diff|ratio|log|rel\w*|norm\w*|count|num|no|id|type|days?|to|dte|month|year"
    r"|week|code|flag|orders?|total|is|has|fut\w*|forward|fwd|atm|min|max|yield|depth|level|by|of|and|the"
)


def compiled(table: dict[str, list[str]]) -> list[tuple[str, int, re.Pattern[str]]]:
    return [
        (role, rank, re.compile(form)) for role, forms in table.items() for rank, form in enumerate(forms)
    ]


_CHAIN_FORMS = compiled(_CHAIN)
CHAIN_ROLES = (*_CHAIN, *(f"{side}_{role}" for side in ("call", "put") for role in _SIDED[:8]))


class Meaning(NamedTuple):
    """A lower `rank` is a surer match. `side` is CALL or PUT where the name says so."""

    role: str
    rank: int = 0
    side: float | None = None


def squash(name: str) -> str:
    return re.sub(r"[\W_]+", "", unaccented(tidy(name[:200])).lower())


def stem(name: str) -> str:
    """The squashed name without a unit in brackets, a leading number, or the suffix of a repeated column."""
    name = tidy(name[:200])
    bare = re.sub(
        r"(?<=\w)\s*[(\[](?!calls?|puts?)[^)\]]*[)\]]|^\d\. |(\.\d+|_[xy12]|\.{3}\d+)$", "", name, flags=re.I
    )
    return squash(bare)


def look_up(word: str, forms: list[tuple[str, int, re.Pattern[str]]]) -> Meaning | None:
    return next((Meaning(role, rank) for role, rank, form in forms if form.fullmatch(word)), None)


@lru_cache(maxsize=4096)
def chain_meaning(name: str) -> Meaning | None:
    word = stem(name)
    if not word or re.search(r"%|: *[-\d]|\d[.,]\d", name):
        return None
    if word in ("call", "calls", "put", "puts"):
        return Meaning("symbol", 1, _SIDE_WORDS[word])
    if meaning := _undecorated(word):
        return meaning
    for side_word, side in _SIDE_WORDS.items():
        for rest in (word.removeprefix(side_word), word.removesuffix(side_word)):
            meaning = _undecorated(rest) if rest != word and len(rest.encode()) > 2 else None
            if meaning and meaning.role in _SIDED:
                return meaning._replace(side=side)
    # A nested JSON key, such as last_quote.bid or call.quote.ask.
    path = name.split(".")
    if len(path) > 1 and not _NOT_THE_OPTION.search(name) and (meaning := chain_meaning(path[-1])):
        return Meaning(meaning.role, meaning.rank + 1, _SIDE_WORDS.get(squash(path[0]), meaning.side))
    return None if _NOT_THE_OPTION.search(name) else _by_one_word(name)


def _by_one_word(name: str) -> Meaning | None:
    """The last resort, for names like 'SPX Bid': one telling word among unknown ones."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(name[:200])).lower())
    roles = [_TELLING[word] for word in words if word in _TELLING]
    if len(roles) != 1 or len(words) > 4 or any(map(_OTHER_SENSE.fullmatch, words)):
        return None
    return Meaning(roles[0], LAST_RESORT, next((_SIDE_WORDS[w] for w in words if w in _SIDE_WORDS), None))


def _undecorated(word: str) -> Meaning | None:
    if meaning := look_up(word, _CHAIN_FORMS):
        return meaning
    # Closing quotes are wider than those of 15:45, so they come second.
    meaning = look_up(_DECORATION.sub("", word), _CHAIN_FORMS)
    return meaning and meaning._replace(rank=meaning.rank + word.endswith("eod"))
