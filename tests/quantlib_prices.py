"""European calls on a spot of 100, priced by QuantLib."""

import QuantLib as ql

TODAY = ql.Date(2, 1, 2025)


def curves(rate, dividend):
    ql.Settings.instance().evaluationDate = TODAY
    flat = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, ql.Actual365Fixed())) for r in (rate, dividend)
    ]
    return *flat, ql.QuoteHandle(ql.SimpleQuote(100.0))


def values(engine, strikes, days):
    expiry = ql.EuropeanExercise(TODAY + days)
    options = [ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, float(k)), expiry) for k in strikes]
    for option in options:
        option.setPricingEngine(engine)
    return [option.NPV() for option in options]
