"""Open-PSA fault trees, against the format's own formulas."""

import itertools
import math
from pathlib import Path

import pytest

import fvsmp as fv

A, B, C = 0.1, 0.2, 0.3
EVENTS = "".join(
    f'<define-basic-event name="{name}"><float value="{q}"/></define-basic-event>'
    for name, q in zip("abc", (A, B, C), strict=True)
)
TIME = "<system-mission-time/>"
pytestmark = pytest.mark.filterwarnings("ignore:.*does not depend on")


def refs(names):
    return "".join(f'<event name="{name}"/>' for name in names)


def floats(*numbers):
    return "".join(f'<float value="{number}"/>' for number in numbers)


def tree(formula, more=EVENTS, outside=""):
    gate = f'<define-gate name="top">\n{formula}\n</define-gate>'
    return (
        f'<opsa-mef>\n<define-fault-tree name="t">\n{gate}\n{more}\n</define-fault-tree>{outside}</opsa-mef>'
    )


def event(expression, more=""):
    return tree(refs("a"), f'<define-basic-event name="a">{expression}</define-basic-event>{more}')


@pytest.fixture
def down(scratch):
    """The unavailability of a tree, which is the same once it has been converted."""
    from fvsmp.cli import main

    def solve(text, t=100.0, case=""):
        Path("tree.xml").write_text(text, encoding="utf-8")
        Path("case.toml").write_text(f'{case}\n[system]\nsource = "tree.xml"', encoding="utf-8")
        value = fv.solve(fv.load_case("case.toml").model).unavailability(t)
        Path("tree.toml").unlink(missing_ok=True)
        assert main(["convert", "tree.xml"]) == 0
        assert case or fv.solve(fv.load_case("tree.toml").model).unavailability(t) == value
        return value

    return solve


@pytest.mark.parametrize(
    ("formula", "holds"),
    [
        (f"<and>{refs('ab')}<not>{refs('c')}</not></and>", lambda a, b, c: a and b and not c),
        (f"<nand>{refs('abc')}</nand>", lambda a, b, c: not (a and b and c)),
        (f"<nor>{refs('ab')}</nor>", lambda a, b, c: not (a or b)),
        (f"<xor>{refs('abc')}</xor>", lambda a, b, c: a ^ b ^ c),
        (f"<iff>{refs('a')}<or>{refs('bc')}</or></iff>", lambda a, b, c: a == (b or c)),
        (f"<imply><not>{refs('a')}</not>{refs('b')}</imply>", lambda a, b, c: a or b),
        (f'<atleast min="2">{refs("abc")}</atleast>', lambda *own: sum(own) >= 2),
        (f'<cardinality min="1" max="2">{refs("abc")}</cardinality>', lambda *own: 1 <= sum(own) <= 2),
        (f'<or>{refs("a")}<and>{refs("b")}<constant value="true"/></and></or>', lambda a, b, c: a or b),
    ],
)
def test_a_connective(down, formula, holds):
    exact = sum(
        math.prod(q if own else 1 - q for q, own in zip((A, B, C), truths, strict=True))
        for truths in itertools.product((False, True), repeat=3)
        if holds(*truths)
    )
    assert down(tree(formula)) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("expression", "exact"),
    [
        (f"<exponential>{floats(1e-3)}{TIME}</exponential>", 1 - math.exp(-0.1)),
        (
            f"<exponential>{floats(1e-3)}<mul>{floats(20)}<div>{TIME}{floats(4)}</div></mul></exponential>",
            1 - math.exp(-0.5),
        ),
        (f"<exponential>{floats(1e-3, 50)}</exponential>", 1 - math.exp(-0.05)),
        (f"<Weibull>{floats(200, 2, 40)}{TIME}</Weibull>", 1 - math.exp(-0.09)),
        (f"<GLM>{floats(0, 0.01, 0.03)}{TIME}</GLM>", 0.25 * (1 - math.exp(-4))),
        (f"<GLM>{floats(0.5, 0.01, 0.03)}{TIME}</GLM>", 0.25 + 0.25 * math.exp(-4)),
        (f"<GLM>{floats(0.5, 0.01, 0.03, 100)}</GLM>", 0.25 + 0.25 * math.exp(-4)),
        (f"<periodic-test>{floats(1e-3, 30, 5)}{TIME}</periodic-test>", 1 - math.exp(-0.005)),
        (
            f"<periodic-test>{floats(0.01, 0.05, 200, 60)}{TIME}</periodic-test>",
            1 - math.exp(-1) - (1 - math.exp(-0.6)) * 1.25 * (math.exp(-0.4) - math.exp(-2)),
        ),
        (f"<div><sub>{floats(5, 1, 2)}</sub><pow>{floats(2, 3)}</pow></div>", 0.25),
        (f"<lognormal-deviate>{floats(0.01, 3, 0.95)}</lognormal-deviate>", 0.01),
        (f"<lognormal-deviate>{floats(-4, 1)}</lognormal-deviate>", math.exp(-3.5)),
        (f"<beta-deviate>{floats(1, 3)}</beta-deviate>", 0.25),
    ],
)
def test_an_expression(down, expression, exact):
    assert down(event(expression)) == pytest.approx(exact)


def test_parameters_house_events_and_private_names(down):
    inner = (
        '<define-component name="c" role="private"><define-gate name="top"><or><event name="a"/>'
        '<house-event name="off"/></or></define-gate><define-basic-event name="a"><label>1 &lt; 2</label>'
        '<exponential><parameter name="rate"/><parameter name="time"/></exponential>'
        "</define-basic-event></define-component>"
    )
    data = (
        '<model-data><define-house-event name="off"/>'
        f'<define-parameter name="rate">{floats(1e-3)}</define-parameter>'
        f'<define-parameter name="time">{TIME}</define-parameter></model-data>'
    )
    text = tree(f'<and><gate name="t.c.top"/>{refs("a")}</and>', EVENTS + inner, data)
    assert down(text) == pytest.approx(A * (1 - math.exp(-0.1)))
    assert down(text, t=100 / 24, case='time_unit = "day"') == pytest.approx(A * (1 - math.exp(-0.1)))


def group(model, factors, distribution):
    listed = "".join(f"<factor>{floats(own)}</factor>" for own in factors)
    members = "".join(f'<basic-event name="{name}"/>' for name in "abc")
    inside = (
        f"<members>{members}</members><distribution>{distribution}</distribution><factors>{listed}</factors>"
    )
    return f'<define-CCF-group name="g" model="{model}">{inside}</define-CCF-group>'


@pytest.mark.parametrize(
    ("model", "factors", "shares"),
    [
        ("beta-factor", [0.2], [0.8, 0, 0.2]),
        ("MGL", [0.2, 0.1], [0.8, 0.09, 0.02]),
        ("alpha-factor", [0.7, 0.2, 0.1], [0.5, 0.2 / 1.4, 0.3 / 1.4]),
        ("phi-factor", [0.7, 0.2, 0.1], [0.7, 0.2, 0.1]),
    ],
)
@pytest.mark.parametrize("in_time", [False, True])
def test_common_causes_split_the_probability(down, model, factors, shares, in_time):
    whole = 1 - math.exp(-0.1)
    distribution = f"<exponential>{floats(1e-3)}{TIME}</exponential>" if in_time else floats(whole)
    exact = 1 - math.prod(
        (1 - share * whole) ** events for share, events in zip(shares, (2, 3, 1), strict=True)
    )
    assert down(tree(f"<or>{refs('ab')}</or>", "", group(model, factors, distribution))) == pytest.approx(
        exact
    )


def test_a_table_gives_an_event_another_law(down):
    case = '[components.a]\nlife = "weibull(2, 200)"'
    assert down(event(""), case=case) == pytest.approx(1 - math.exp(-0.25))
    assert "probability = nan" in Path("tree.toml").read_text()


def test_one_of_several_tops_is_named(command):
    Path("tree.xml").write_text(
        tree(refs("a"), EVENTS + f'<define-gate name="other">{refs("b")}</define-gate>')
    )
    assert '"top", "other"; name one' in command("convert", "tree.xml").err
    assert command("convert", "tree.xml", "--down", "other").code == 0
    assert fv.solve(fv.load_case("tree.toml").model).unavailability(0) == pytest.approx(B)


BOMB = '<!DOCTYPE x [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>'
ELSEWHERE = '<!DOCTYPE x [<!ENTITY a SYSTEM "case.toml">]>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOMB + tree(refs("a")), 'line 1: the entity "a" is not expanded'),
        (ELSEWHERE + tree(refs("a")), 'line 1: the entity "a" is not expanded'),
        ('<!DOCTYPE x SYSTEM "mef.dtd">' + tree(refs("a")), "names a file, which is not opened"),
        (tree(refs("a"), outside='<xi:include href="more.xml"/>'), "line 7: <xi:include> is not supported"),
        (
            tree(refs("a"), outside='<define-event-tree name="e"/>'),
            "line 7: <define-event-tree> is not supported",
        ),
        (tree("<priority-and/>"), "line 4: <priority-and> is not supported in a gate"),
        (tree(refs("d")), 'line 4: unknown event "d"'),
        (tree('<gate name="a"/>'), "line 4: <gate> names .* as a basic-event"),
        (tree(refs(["top"])), "line 3: the gates form a ring"),
        (tree(f'<atleast min="3">{refs("ab")}</atleast>'), "line 4: <atleast> asks for 3 of only 2"),
        (tree(refs("a"), EVENTS + EVENTS), 'defines "a" again, after line 6'),
        (tree("<not>" * 60 + refs("a") + "</not>" * 60), "nested deeper"),
        (event(""), 'line 6: the event "a" has no expression'),
        (event(floats(1.5)), "line 6: <float> gives 1.5, which is not a probability"),
        (event(floats("0,5")), 'has "0,5" as its value'),
        (event(f"<div>{floats(1, 0)}</div>"), "<div> has no finite value"),
        (event("<histogram/>"), "line 6: <histogram> is not supported"),
        (event(f"<mul>{floats(1e-3)}{TIME}</mul>"), "<system-mission-time> is not supported here"),
        (event(f"<periodic-test>{floats(*[1] * 10)}{TIME}</periodic-test>"), "with 11 arguments"),
        (event(f"<Weibull>{floats(0, 2, 0)}{TIME}</Weibull>"), "line 6: life: .*scale must be positive"),
        (
            event(
                '<parameter name="p"/>', '<define-parameter name="p"><parameter name="p"/></define-parameter>'
            ),
            "through itself",
        ),
        (
            event(
                '<parameter name="p"/>',
                f'<define-parameter name="p" unit="fit">{floats(1)}</define-parameter>',
            ),
            'the unit "fit"',
        ),
        (
            tree(refs("a"), EVENTS + '<define-parameter name="p"><histogram/></define-parameter>'),
            "<histogram> is not supported",
        ),
        (tree(refs("a"), "", group("MGL", [0.1, 0.1, 0.1], floats(0.1))), "has the level 4"),
        (tree(refs("a"))[:-5], "not valid XML"),
        ("<html/>", "where an Open-PSA file has <opsa-mef>"),
    ],
)
def test_what_is_not_supported_is_refused_by_name_and_line(down, text, message):
    with pytest.raises(
        fv.InputError, match=f"tree.xml: (line .*)?{message}".replace("(line .*)?line", "line")
    ):
        down(text)
