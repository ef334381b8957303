"""What the name of a price history's column means."""

import re
from functools import lru_cache

from jaxhedge.market.cells.text_columns import tidy
from jaxhedge.market.sheets.chain_vocabulary import PRICE, Meaning, compiled, look_up, squash, stem

_HISTORY = {
    "date": [
        "date|(trade|trading|observation|price|quote|business|effective|asof|nav)(date|day)|datum|data|fecha"
        "|日期|日付|날짜|일자|дата|tarih|dlycaldt|caldt|dtyyyymmdd|traddt",
        "dates|datetime|timestamp|day|dt|(date|time)(utc|gmt)|opentime|timeperiod|period|(hd)?tsevent|starttime",
        "time|t|unix|index|ticks",
    ],
    "close": [
        f"(close|closing){PRICE}?|closelast|closeclosepriceadj.*|schluss(kurs)?|cloture|cierre|chiusura|fechamento|zamkniecie"
        "|slot(koers)?|收盘价?|收盤價?|終値|종가|clspric",
        f"(px)?last{PRICE}?|zuletzt|dernier|ultimo|ostatnio|цена|settle(ment)?{PRICE}?",
        "price|prc|dlyprc|kurs|preis|prix|precio|nav|c",
        "value|level|obsvalue|indexvalue|indexlevel",
    ],
    "adjusted": [f"adj(usted)?close{PRICE}?|closeadj(usted)?|adjusted|adjcloseadjusted.*"],
    "open": [f"(px)?open{PRICE}?|o|opnpric"],
    "high": [f"(px)?high{PRICE}?|h|hoch|plushaut|maximo|najwyzszy|最高价?|高値|hghpric"],
    "low": [f"(px)?low{PRICE}?|l|tief|plusbas|minimo|najnizszy|最低价?|安値|lwpric"],
    # A symbol names one security. What comes second may change while the security stays the same.
    "ticker": [
        "(stock|ticker)?(ticker|symbol)|tckrsymb|tic|sym|ric|permno|(ts|stock|sec)code|股票代码|证券代码|銘柄コード",
        "name|code|stock|security|instrument(name)?|pair|root|underlying|代码",
        "(hd)?instrumentid|isin|secid",
    ],
    "split": ["(stock)?splits?(factor|coefficient|ratio)?"],
    "dividend": ["(ex|cash)?dividends?(amount)?|divcash"],
}
_HISTORY_FORMS = compiled(_HISTORY)
HISTORY_ROLES = tuple(_HISTORY)


@lru_cache(maxsize=4096)
def history_meaning(name: str) -> Meaning | None:
    if "%" in name:
        return None
    if meaning := look_up(stem(name), _HISTORY_FORMS):
        return meaning
    # With a ticker attached: SPY.Close, Close_SPY, ('Adj Close', 'SPY').
    words = [word for word in re.split(r"[\s._,()']+", tidy(name)) if word]
    if re.search(r"prev|change|chg|return|diff|time", name, re.IGNORECASE):
        return None
    cuts = range(1, len(words) if len(words) < 5 else 0)
    parts = ["".join(part) for cut in cuts for part in (words[cut:], words[:-cut])]
    found = [m for part in parts if len(part) > 2 and (m := look_up(squash(part), _HISTORY_FORMS))]
    found = [meaning for meaning in found if meaning.role not in ("ticker", "split", "dividend")]
    return found[0]._replace(rank=found[0].rank + 4) if found else None
