"""CuPy against NumPy."""

from functools import partial

import xpinv

from .harness import Row, race

SEARCHES = {
    "omp": xpinv.omp,
    "approximate, fast": partial(xpinv.approximate, effort="fast"),
    "approximate, normal": xpinv.approximate,
}


def gpu(data, name="cupy", batch=500_000):
    """`race` warms up, and each call ends by reading a result, which waits for the device.

    NumPy gets every core but a fiftieth of the batch, and its time is scaled up.
    """
    xp = xpinv.backend(name)
    host = data.windows(256, batch)
    card, few = xp.asarray(host), host[::50].copy()

    def resident(search):
        return float(xp.sum(search(card, 13).rmse))

    def moved(search):
        fit = search(xp.asarray(host), 13)
        return [xpinv.to_numpy(array) for array in (fit.knots, fit.values, fit.rmse)]

    for label, search in SEARCHES.items():
        calls = partial(resident, search), partial(moved, search), partial(search, few, 13)
        (*times, theirs), _ = race(*calls, rounds=3, budget=60)
        for time, how in zip(times, ("on the device", "with both transfers"), strict=True):
            work, note = f"{label}, 256 · 13 · {batch:,}, {name}", f"{batch / time:,.0f} a second"
            yield Row(f"{work}, {how}", time, "NumPy, scaled", theirs * batch / len(few), note=note)
