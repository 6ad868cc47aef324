"""Printed figures are from Bodvin, "Bayesian estimation of Shannon entropy for bivariate beta priors" (2010)."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from creditgate_models import (
    Book,
    ChoiceOptions,
    Grade,
    InputError,
    Prior,
    ScaleOptions,
    Year,
    choose_prior,
    fit_scale,
    posterior,
)
from creditgate_models.bayes.gamma_ratios import posterior_entropy
from tests.support.data import public_file
from tests.support.oracles import entropy_and_correlation

THESIS_COUNTS = Book(counts=(1, 2, 10))
FAMILIES = ["type_1", "connor_mosimann", "type_3", "extended"]


def random_prior(rng, family, shapes=(0.1, 100), scales=(0.1, 1000)):
    def between(ends, size=None):
        return np.exp(rng.uniform(*np.log(ends), size)).tolist()

    more = {
        "connor_mosimann": {"d": between(shapes)},
        "type_3": {"c": between(scales)},
        "extended": {"c": between(scales), "beta": between((0.2, 5), 2)},
    }
    return Prior(family=family, pi=between(shapes, 3), **more.get(family, {}))


def segments(*pairs):
    return Book(segments=[{"defaults": defaults, "obligors": obligors} for defaults, obligors in pairs])


@pytest.mark.parametrize(
    ("pi", "printed"),
    [
        ((2, 2, 2), 0.860),
        ((1, 2, 2), 0.797),
        ((10, 2, 2), 0.973),
        ((2, 1, 2), 0.815),
        ((2, 10, 2), 0.929),
        ((2, 2, 1), 0.881),
        ((2, 2, 10), 0.714),
    ],
)
def test_table_2_2(pi, printed):
    assert posterior(Prior(family="type_1", pi=pi), THESIS_COUNTS).entropy == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize(
    ("pi", "beta", "c", "corrected"),
    [
        ((4, 8, 2), (1, 1), 100, (0.4953, 0.6982)),
        ((2, 4, 2), (1, 1), 40, (0.5181, 0.5023)),
        ((6, 8, 4), (1, 2), 80, (0.4297, 0.6087)),
        ((4, 4, 4), (1, 3), 40, (0.4882, 0.4229)),
    ],
)
def test_the_thesiss_chosen_priors_have_the_corrected_values(pi, beta, c, corrected):
    found = posterior(Prior(family="extended", pi=pi, beta=beta, c=c), THESIS_COUNTS)
    assert (found.entropy, found.prior_correlation) == pytest.approx(corrected, abs=5e-5)
    assert (found.entropy, found.prior_correlation) == pytest.approx(
        entropy_and_correlation(pi, beta, c, (1, 2, 10), 1e-7), abs=1e-7
    )


@pytest.fixture(scope="module")
def moodys():
    return [Year(rates=row[2:], regime=row[1]) for row in pl.read_csv(public_file("moodys_default_rates.csv")).rows()]


def test_the_maximum_likelihood_fits_of_table_6_2(moodys):
    fits = {
        family: choose_prior(moodys, ChoiceOptions(method="maximum_likelihood", family=family)).regimes
        for family in FAMILIES
    }
    adverse, favourable = fits["type_1"]
    assert favourable.chosen.prior.pi == pytest.approx((0.135, 0.389, 27.99), abs=5e-4, rel=2e-4)
    assert (favourable.observed.correlation, adverse.observed.correlation) == pytest.approx((0.643, 0.462), abs=5e-4)
    # The adverse years' are a little above the printed 341.431 and 346.198.
    found = [regime.log_likelihood for family in FAMILIES[:2] for regime in fits[family]]
    assert found == pytest.approx([341.694, 376.097, 346.533, 379.421], abs=1e-3)
    assert {(regime.status, regime.chosen) for family in FAMILIES[2:] for regime in fits[family]} == {
        ("not_converged", None)
    }


def test_the_thesiss_search_is_shown_to_overstate_the_rates(moodys):
    bands = {"favourable": {"entropy": (0.35, 0.45), "correlation": (0.6, 0.7)}, "adverse": {"entropy": (0.9, 1)}}
    choice = choose_prior(moodys, ChoiceOptions(grid="thesis", regime_bands=bands))
    adverse, favourable = choice.regimes
    assert (favourable.searched, adverse.status) == (15_625, "none_in_bands")
    assert all(0.35 <= found.entropy <= 0.45 and 0.6 <= found.correlation <= 0.7 for found in favourable.candidates)
    assert [found.distance for found in favourable.candidates] == sorted(
        found.distance for found in favourable.candidates
    )
    assert [warning.code for warning in choice.warnings] == ["none_in_bands", "far_from_observed"]


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_each_family_reduces_to_the_simpler_one(seed):
    rng = np.random.default_rng(seed)
    third = random_prior(rng, "type_3")
    pi, (p1, p2, _) = third.pi, rng.dirichlet([1, 1, 1], 5).T
    first = Prior(family="type_1", pi=pi)
    pairs = [
        (Prior(family="connor_mosimann", pi=pi, d=pi[1] + pi[2]), first),
        (Prior(family="type_3", pi=pi, c=1), first),
        (Prior(family="extended", pi=pi, beta=(3, 3), c=3 * third.c), third),
    ]
    assert first.log_density(p1, p2) == pytest.approx(stats.dirichlet(pi).logpdf([p1, p2, 1 - p1 - p2]))
    for general, simple in pairs:
        assert general.log_density(p1, p2) == pytest.approx(simple.log_density(p1, p2))
        assert general.marginal_cdf(2, p2) == pytest.approx(simple.marginal_cdf(2, p2), abs=2e-3)
        one, other = (posterior(prior, THESIS_COUNTS) for prior in (general, simple))
        assert (one.entropy, *one.mean, one.prior_correlation) == pytest.approx(
            (other.entropy, *other.mean, other.prior_correlation), rel=1e-6
        )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_a_priors_density_marginals_and_moments_agree_with_its_samples(family, seed):
    prior = random_prior(np.random.default_rng(seed), family)
    draws, moments = prior.sample(200_000), prior.moments()
    assert (np.abs(draws.mean(axis=0) - moments.mean) < 4.5 * np.array(moments.standard_deviation) / 200_000**0.5).all()
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(moments.correlation, abs=0.03)
    for segment, rates in enumerate(np.quantile(draws, [0.1, 0.5], axis=0).T, 1):
        assert prior.marginal_cdf(segment, rates) == pytest.approx([0.1, 0.5], abs=0.006)
    smooth = random_prior(np.random.default_rng(seed), family, shapes=(2, 6), scales=(0.5, 5))
    along = integrate.quad(lambda p2: np.exp(smooth.log_density(np.array(0.2), np.array(p2))), 0, 0.8)[0]
    assert smooth.marginal_density(1, np.array([0.2])) == pytest.approx([along], rel=1e-5)


def simulated_posterior(prior, book, rng, draws=200_000):
    """Importance sampling: from a Student's t on the log-ratios, fitted and refitted to the weighted draws."""

    def weighted(centre, covariance):
        proposal = stats.multivariate_t(centre, covariance, df=3, seed=rng)
        ratios = proposal.rvs(draws).clip(-600, 600)
        logs = special.log_softmax(np.column_stack([ratios, np.zeros(draws)]), axis=1)
        target = logs @ prior.pi
        if prior.d:
            target += (prior.d - prior.pi[1] - prior.pi[2]) * special.logsumexp(logs[:, 1:], axis=1)
        else:
            target -= sum(prior.pi) * special.logsumexp(logs - np.log(prior.scales), axis=1)
        target += logs @ book.counts if book.counts else 0
        for own, segment in enumerate(book.segments or ()):
            target += segment.defaults * logs[:, own] + (segment.obligors - segment.defaults) * np.logaddexp(
                logs[:, 1 - own], logs[:, 2]
            )
        return ratios, logs, special.softmax(target - proposal.logpdf(ratios))

    centre, covariance = np.full(2, -4.0), 25 * np.eye(2)
    for _ in range(3):
        ratios, logs, weights = weighted(centre, covariance)
        centre = weights @ ratios
        covariance = ((ratios - centre).T * weights) @ (ratios - centre) + covariance / 1000
    return np.exp(logs), logs, weights


@pytest.mark.parametrize("seed", range(16))
def test_integration_agrees_with_simulation(seed):
    rng = np.random.default_rng(seed)
    prior, obligors = random_prior(rng, FAMILIES[seed % 4]), [10, 1000, 10**5, 10**6][seed // 4]
    if seed == 15:
        prior = Prior(family="extended", pi=(0.1, 100, 0.1), beta=(1, 2), c=1000)
    defaults = rng.binomial(obligors, [1e-6, 0.01]).tolist()
    book = (
        Book(counts=(*defaults, obligors)) if seed % 3 == 1 else segments(*zip(defaults, [obligors] * 2, strict=True))
    )
    found, (rates, logs, weights) = posterior(prior, book), simulated_posterior(prior, book, rng, 60_000)
    values = np.column_stack(
        [
            rates[:, :2],
            -(rates * logs).sum(axis=1),
            *(rates[:, at] <= s.conservative_pd for at, s in enumerate(found.segments)),
        ]
    )
    means = weights @ values
    errors = np.sqrt(weights**2 @ (values - means) ** 2)
    assert 1 / (weights @ weights) > 2000
    assert (np.abs(means - [*found.mean, found.entropy, 0.9, 0.9]) < 4.5 * errors).all()
    assert found.numerical_error < 1e-6
    if book.counts and prior.c:
        assert posterior_entropy(np.array([prior.pi]), prior.scales[None], np.array(book.counts))[0] == pytest.approx(
            found.entropy, rel=1e-6
        )


def test_quantiles_equal_those_of_a_conjugate_beta():
    first = posterior(Prior(family="type_1", pi=(0.3, 2, 5)), Book(counts=(0, 4, 10_000), confidence=0.99)).segments[0]
    exact = stats.beta(0.3, 10_011)
    assert (*first.interval, first.median, first.conservative_pd) == pytest.approx(
        exact.ppf([0.025, 0.975, 0.5, 0.99]), rel=1e-6
    )


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from(FAMILIES),
    st.lists(st.tuples(st.sampled_from([0, 0.3, 1]), st.sampled_from([0, 1, 1e4, 1e9])), min_size=2, max_size=2),
)
def test_no_input_gives_a_zero_pd_or_a_nan(seed, family, books):
    prior = random_prior(np.random.default_rng(seed), family, shapes=(0.01, 1e6), scales=(1e-6, 1e6))
    found = posterior(
        prior, segments(*((share * obligors, obligors) for share, obligors in books))
    )  # A result refuses NaN.
    assert all(
        0 < value <= 1
        for segment in found.segments
        for value in (segment.pd, segment.conservative_pd, *segment.interval)
    )
    assert found.converged or "not_converged" in [warning.code for warning in found.warnings]


def test_moments_quantiles_and_likelihood_recover_a_known_prior():
    truth = Prior(family="type_3", pi=(1.5, 6, 4), c=80)
    draws = truth.sample(400_000)
    quantiles = [
        {"segment": at + 1, "probability": p, "rate": np.quantile(draws[:, at], p)}
        for at in (0, 1)
        for p in (0.1, 0.5, 0.95)
    ]
    for years, options, tolerance in (
        ((), {"method": "moments", "moments": truth.moments().model_dump()}, 0.01),
        ((), {"method": "quantiles", "quantiles": quantiles}, 0.15),
        ([Year(rates=row) for row in draws[:4000].tolist()], {"method": "maximum_likelihood"}, 0.15),
    ):
        prior = choose_prior(years, ChoiceOptions(family="type_3", **options)).regimes[0].chosen.prior
        assert (*prior.pi, prior.c) == pytest.approx((1.5, 6, 4, 80), rel=tolerance)


def test_years_are_split_by_percentiles_of_an_indicator():
    years = [Year(rates=(0.001 * (1 + at % 3), 0.05 - 0.002 * at), indicator=at) for at in range(20)]
    adverse, favourable = choose_prior(years, ChoiceOptions(method="moments")).regimes
    assert (adverse.years, favourable.years) == (tuple(y.rates for y in years[:8]), tuple(y.rates for y in years[12:]))
    with pytest.raises(InputError, match="at least 4 years"):
        choose_prior(years[:6])


def test_an_oversized_grid_is_refused():
    with pytest.raises(ValueError, match="the limit is 200,000"):
        ChoiceOptions(grid={"pi_1": list(range(1, 1000))})


def scale(defaults, obligors=(100, 400, 300), **options):
    return fit_scale(
        [Grade(name=name, obligors=n, defaults=d) for name, n, d in zip("ABC", obligors, defaults, strict=True)],
        ScaleOptions(**options),
    )


@pytest.mark.parametrize(("defaults", "size"), [((0, 0, 0), 1), ((0, 2, 1), 1), ((0, 200, 900), 100)])
@pytest.mark.parametrize("correlation", [0, 0.001, 0.12])
def test_at_a_most_prudent_pd_so_few_defaults_have_the_stated_chance(defaults, size, correlation):
    obligors = np.multiply((100, 400, 300), size)
    factor = np.linspace(-8, 8, 20_001)
    for at, grade in enumerate(
        scale(defaults, obligors, method="most_prudent", confidence=0.9, correlation=correlation).grades
    ):
        pds = special.ndtr((special.ndtri(grade.pd) - correlation**0.5 * factor) / (1 - correlation) ** 0.5)
        assert np.trapezoid(
            stats.binom.cdf(sum(defaults[at:]), obligors[at:].sum(), pds) * stats.norm.pdf(factor), factor
        ) == pytest.approx(0.1, abs=1e-7)


def test_bounds_that_are_out_of_order_are_pointed_out():
    assert "not_ordered" in [warning.code for warning in scale((0, 9, 0), method="most_prudent").warnings]


def test_beta_posteriors_by_grade():
    jeffreys = scale((0, 2, 1), method="beta_posterior").grades[0]
    assert (jeffreys.pd, *jeffreys.pd_interval) == pytest.approx((0.5 / 101, *stats.beta(0.5, 100.5).interval(0.95)))
    expert = scale(
        (3, 2, 1), method="beta_posterior", order="worst_first", prior={"mean": [0.04, 0.01, 0.001], "strength": 100}
    )
    assert [grade.pd for grade in expert.grades] == pytest.approx([7 / 200, 3 / 500, 1.1 / 400])


def test_jeffreys_prior_does_not_grade_an_empty_grade():
    with pytest.raises(InputError, match="no obligors in 'A'"):
        scale((0, 0, 2), (0, 200, 300), method="beta_posterior")
