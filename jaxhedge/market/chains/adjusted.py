"""Contracts that deliver something else than the standard ones, since a split or a merger."""

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import counted, listed
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import clean_root
from jaxhedge.market.chains.identity import name_summaries
from jaxhedge.market.chains.options import Options, is_among, names_in
from jaxhedge.market.conventions.products import standard_root


def are_adjusted(options: Options) -> np.ndarray:
    underlyings = names_in(options.underlying)
    roots = [
        name
        for name, strike, occ in name_summaries(options.root, options)
        if standard_root(name, strike, occ=occ) and (occ or name not in underlyings)
    ]
    # Tickers end in a digit too, such as PETR4, DB1 and MUV2.
    tickers = [
        name
        for name, strike, occ in name_summaries(options.underlying, options)
        if (standard := standard_root(name, strike, occ=occ))
        and (standard in underlyings or (name[-1] == "1" and len(standard) > 2))
    ]
    return is_among(options.root, roots) | is_among(options.underlying, tickers) | (options.adjusted == 1)


def without_adjusted(
    options: Options, odd: np.ndarray, root: str | None, name: str, reading: Reading
) -> Options:
    """`odd` marks the adjusted contracts. They are kept only if the user names their root."""
    if not odd.any():
        return options
    roots = names_in(options.root[odd]) or names_in(options.underlying[odd])
    cause = "adjusted contracts" + (f" ({listed(roots)})" if roots else "")
    cause += ", which since a split or a merger deliver something else than the standard ones"
    if odd.all() and roots == [clean_root(str(root))] and not (options.adjusted == 1).any():
        reading.warn(
            "adjusted-contracts",
            f"These are {cause}. The model's underlying and multiplier must be those of what they deliver.",
        )
        return options
    if odd.all():
        by_name = len(roots) == 1 and not (options.adjusted == 1).any()
        raise InputError(
            f"For this choice {name} has only {cause}. Give quotes of the standard contracts."
            + " If the model is of what these deliver, name them with root (--root)." * by_name
        )
    reading.warn("adjusted-contracts", f"Left out {counted(int(odd.sum()), 'quote')} of {cause}.")
    return options[~odd]


def are_odd_sized(options: Options, usual: float | None) -> np.ndarray:
    """Which options of one expiry have another multiplier than the standard one."""
    sizes, counts = np.unique(options.multiplier[options.multiplier > 0], return_counts=True)
    if len(sizes) < 2:
        return np.zeros(len(options), bool)
    return (options.multiplier > 0) & (
        options.multiplier != (usual if usual in sizes else sizes[counts.argmax()])
    )
