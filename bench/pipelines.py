"""What labels cost over the bare array, and a fit's own slopes and areas against SciPy's."""

from functools import partial

import numpy as np

import xpinv

from .harness import Row, peak_megabytes, race, random_walk, warmed

SAMPLES = 10**6


def labelled_forms(signal, x):
    """Return each library's object, and the keywords that name its x."""
    import polars
    import pyarrow
    import xarray

    columns = {"time": x, "level": signal}
    return {
        "xarray": (xarray.DataArray(signal, {"time": x}, name="level"), {}),
        "polars": (polars.DataFrame(columns, nan_to_null=True), {"x": "time"}),
        "Arrow": (
            pyarrow.table({"time": x, "level": pyarrow.array(signal, from_pandas=True)}),
            {"x": "time"},
        ),
    }


def labels(data):
    from xpinv.sklearn import KnotTransformer

    signal = random_walk(SAMPLES)
    signal[1::10] = np.nan
    x = np.arange(SAMPLES)
    works = {
        "inpaint": xpinv.inpaint,
        "fit_values and reconstruct": lambda s, **x: xpinv.fit_values(
            s, np.arange(0, SAMPLES, 1000), **x
        ).reconstruct(),
    }
    forms = labelled_forms(signal, x)
    for name, work in works.items():
        calls = [partial(work, labelled, **keywords) for labelled, keywords in forms.values()]
        (bare, *times), _ = race(partial(work, signal, x=x), *calls, rounds=21)
        for library, seconds in zip(forms, times, strict=True):
            yield Row(f"{name}, 10⁶ samples in {library}", seconds, "NumPy", bare)

    whole, _ = labelled_forms(np.nan_to_num(signal), x)["xarray"]
    apply = xpinv.pinv(xpinv.laplace(SAMPLES)).apply
    times, _ = race(partial(apply, whole), partial(apply, whole.data), rounds=51)
    yield Row("apply, 10⁶ samples in xarray", times[0], "NumPy", times[1])

    signals = data.windows(250, SAMPLES // 250)
    times, _ = race(
        partial(KnotTransformer(13, workers=1).fit_transform, signals),
        warmed(partial(xpinv.approximate, signals, 13, workers=1)),
    )
    yield Row("KnotTransformer, 250 · 13 · 4,000", times[0], "approximate", times[1])


def calls(data):
    fit = xpinv.approximate(data.windows(1024, 2000), 13, effort="fast")
    rows = np.arange(len(fit))[:, None]

    def slopes_by_scipy():
        positions, number = np.unique(fit.knots, return_inverse=True)
        return fit.to_scipy()(positions, 1)[rows, number.reshape(fit.knots.shape)]

    works = {
        "slopes": (partial(fit, fit.positions, 1, per_signal=True), slopes_by_scipy),
        "areas": (partial(fit.integrate, 10, 900), lambda: fit.to_scipy().integrate(10, 900)),
    }
    for name, (ours, theirs) in works.items():
        times, results = race(ours, theirs)
        np.testing.assert_allclose(*results, atol=1e-6)
        work = f"{name}, 1,024 · 13 · 2,000"
        yield Row(work, times[0], "to_scipy", times[1])
        memory = peak_megabytes(ours), peak_megabytes(theirs)
        yield Row(f"{work}, memory", memory[0], "to_scipy", memory[1], unit="MB")
