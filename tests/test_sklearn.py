import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import xpinv
from xpinv.sklearn import KnotTransformer

SMALL = KnotTransformer(2, effort="fast")


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_set_output_transform,
    ],
)
def test_the_checks_that_scikit_learn_keeps_for_its_own_transformers(check):
    check("KnotTransformer", SMALL)


def test_the_estimator_checks():
    results = estimator_checks.check_estimator(SMALL, on_skip=None)
    assert len(results) > 40
    not_passed = {each["check_name"] for each in results if each["status"] != "passed"}
    assert not_passed <= {"check_array_api_input"}  # It asks for a setting of SciPy.


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rmse": 0.8},
        {"operator": "biharmonic", "boundary": "periodic"},
        {"x": np.random.default_rng(1).random(30)},
    ],
)
def test_there_and_back_equals_approximate(rng, options):
    signals = rng.normal(size=(5, 30)).cumsum(1)
    signals[0, 3:9] = signals[1] = np.nan
    transformer = KnotTransformer(6, effort="fast", **options)
    features = transformer.fit_transform(np.ma.masked_equal(np.nan_to_num(signals, nan=-99), -99))
    fit = xpinv.approximate(signals, 6, effort="fast", **options)
    assert_array_equal(features, np.c_[fit.knots, fit.values])
    assert_allclose(transformer.inverse_transform(features), fit.reconstruct(), atol=1e-9)


def test_a_pipeline_finds_where_signals_bend(rng):
    bends = rng.integers(5, 25, 40)
    signals = pd.DataFrame(np.abs(np.arange(30) - bends[:, None])).add_prefix("t")
    steps = make_pipeline(KnotTransformer(effort="fast"), StandardScaler(), LinearRegression())
    search = GridSearchCV(steps, {"knottransformer__n_knots": [1, 3]}, cv=2).fit(signals, bends)
    assert search.best_params_ == {"knottransformer__n_knots": 3}
    assert_allclose(search.predict(signals), bends)

    features = search.best_estimator_[:-1].set_output(transform="pandas")
    scaled = features.fit_transform(signals)
    assert list(scaled) == ["knot0", "knot1", "knot2", "value0", "value1", "value2"]
    assert_allclose(features.inverse_transform(scaled), signals, atol=1e-9)


def test_a_target_needs_a_width():
    with pytest.raises(TypeError, match="n_knots sets the number of features"):
        KnotTransformer(None, max_error=0.1).fit(np.ones((2, 5)))


def test_knots_that_another_step_has_moved():
    transformer = KnotTransformer(3).fit(np.ones((1, 5)))
    assert_allclose(transformer.inverse_transform([[9, 0.2, -1, 8, 1, -1]]), [[0, 2, 4, 6, 8]])
    with pytest.raises(ValueError, match="X has 4 columns, but transform gives 6"):
        transformer.inverse_transform(np.ones((1, 4)))
    with pytest.raises(ValueError, match="NaN among its first 3 columns"):
        transformer.inverse_transform([[np.nan, 1, 2, 0, 0, 0]])


@pytest.mark.parametrize(
    "options", [{"n_knots": 0}, {"effort": "quick"}, {"operator": "cubic"}, {"x": [0, 1]}]
)
def test_bad_parameters_are_refused_by_fit(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}"):
        KnotTransformer(**options).fit(np.ones((2, 5)))
