import math

import pytest
from markdown_it import MarkdownIt

from qlib import report
from qlib.report import ClaimError, Claims, agrees, holds, pin, rounds_to, within_error

YES, NO = holds(True, found="yes"), holds(False, found="no")


@pytest.mark.parametrize(
    ("checks", "repaired", "verdict"),
    [
        ([YES, YES], [], "reproduced"),
        ([YES], [NO], "reproduced"),
        ([YES, NO], [YES], "corrected"),
        ([NO], [YES, NO], "not reproduced"),
        ([NO], [], "not reproduced"),
    ],
)
def test_only_the_computed_verdict_is_accepted(checks, repaired, verdict):
    claims = Claims("c", covers={})
    options = {"repair": "mend" if repaired else "", "repaired": repaired}
    assert claims.add("eq. 1", "s", checks, expect=verdict, **options).verdict == verdict
    for other in {"reproduced", "corrected", "not reproduced"} - {verdict}:
        with pytest.raises(ClaimError, match=f"computed verdict is '{verdict}'"):
            claims.add("eq. 1", "s", checks, expect=other, **options)


def test_an_equation_without_a_verdict_fails_and_a_cell_run_twice_counts_once():
    claims = Claims("c", covers={"eq.": 2})
    first, again = (claims.add("eq. 1", "s", YES, expect="reproduced") for _ in range(2))
    assert first.anchor == again.anchor
    with pytest.raises(ClaimError, match=r"no verdict on eq\. 2$"):
        claims.table()


@pytest.mark.parametrize(("where", "checks"), [("Eq 1", YES), ("eq. 1", []), ("eq. 1", True)])
def test_a_claim_needs_a_locator_and_a_real_check(where, checks):
    with pytest.raises((ValueError, TypeError), match=r"where|check"):
        Claims("c", covers={}).add(where, "s", checks, expect="reproduced")


def test_printed_precision():
    assert rounds_to("0.00800", a=0.008004, b=0.007996)
    assert not rounds_to("0.00800", a=0.008004, b=0.008006)
    assert rounds_to("3.6e10", a=3.64e10)
    assert not rounds_to("1", a=math.nan)
    with pytest.raises(TypeError, match="string"):
        rounds_to(0.008, a=0.008)
    with pytest.raises(ClaimError, match=r"quotes 4\.823"):
        pin("4.823", 59.153)


def test_sampling_error():
    assert within_error("282.161", exact=282.2235, standard_error=7)
    assert not within_error("4.823", exact=59.1527, standard_error=0.7)


def test_agreement_is_relative_and_never_holds_for_undefined_values():
    assert agrees([1, 1e-55], [1, 1.000000001e-55], against="x")
    assert not agrees([1, 0], [1, 1e-55], against="x")
    assert not agrees(1j, -1j, against="x")
    assert not any(agrees(x, x, against="x") for x in (math.nan, math.inf))
    with pytest.raises(ValueError, match="shapes"):
        agrees([1, 1], [1], against="x")


def test_a_users_text_stays_text():
    page = MarkdownIt().render(report.text("<script>x</script> [a](b) *c* `d`\n# e"))
    assert page == "<p>&lt;script&gt;x&lt;/script&gt; [a](b) *c* `d` # e</p>\n"
