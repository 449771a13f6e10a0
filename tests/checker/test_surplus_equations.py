"""With a numeraire, one equation may be surplus. It must then hold by itself, to rounding and no looser."""

import pytest

import eqmodel as eq


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("leak", [0.0, 1e-9, -1e-8, 1e-7, -1e-5])
def test_an_economy_that_breaks_walras_law_has_no_equilibrium(leak, unit):
    model = eq.VariationalInequality()
    wheat, cloth = model.variable("wheat", lower=1, upper=1), model.variable("cloth", start=1)
    income = unit * (3 * wheat + 2 * cloth)
    model.equation(0.4 * income == 3 * unit * wheat)
    model.equation(0.6 * (1 + leak) * income == 2 * unit * cloth)
    verdict = eq.check(model, [1, 2.25])
    assert verdict.solved == (leak == 0), verdict.message
