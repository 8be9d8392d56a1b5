import pytest
from pytest import approx

from devcg_env import InputError, play
from devcg_env.game import Game

# The figures of the WSCC nine-bus system, which MATPOWER calls case9.
NINE = """function mpc = nine
% A comment with mpc.gen = [1 2]; in it
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0; 2 2 0 0 0; 3 2 0 0 0; 4 1 0 0 0;
5 1 90 30 0;  % a load
6 1 0 0 0; 7 1 100 35 0; 8 1 0 0 0;
90 1 125 50 0;
];
mpc.gen = [
1 0 0 0 0 1 100 1 250 10;
2 0 0 0 0 1 100 1 300 10;
3 0 0 0 0 1 100 1 270 10;
];
mpc.branch = [
1 4 0 0.0576 0 250 0 0 0 0 1;
4 5 0 0.092 0 250 0 0 0 0 1;
5 6 0 0.17 0 150 0 0 0 0 1;
3 6 0 0.0586 0 300 0 0 0 0 1;
6 7 0 0.1008 0 150 0 0 0 0 1;
7 8 0 0.072 0 250 0 0 0 0 1;
8 2 0 0.0625 0 250 0 0 0 0 1;
8 90 0 0.161 0 250 0 0 0 0 1;
90 4 0 0.085 0 250 0 0 0 0 1;
];
mpc.gencost = [
2 1500 0 3 0.11 5 150;
2 2000 0 3 0.085 1.2 600;
2 3000 0 3 0.1225 1 335;
];
mpc.bus_name = { 'one % [', 'two' };
"""


@pytest.fixture
def case(write):
    def scenario(old="", new=""):
        assert old in NINE
        return {"problem": "dispatch", "case": write(NINE.replace(old, new, 1), "case.m")}

    return scenario


def test_generators_receive_their_vcg_payments(case):
    result = play(scenario=case(), mechanism="vcg")
    assert [-agent.payment for agent in result.agents.values()] == approx([2_457, 4_278, 2_686], abs=1)
    assert result.social_cost + 150 + 600 + 335 == approx(5216.03, abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "table", "index", "expected"),
    [
        (
            "0.092 0 250 0 0 0 0",
            "0.092 0 0 0 0 0.5 -2",
            "lines",
            1,
            {"buses": [4, 5], "reactance": 0.046, "shift": -2},
        ),
        (
            "0.092 0 250 0 0 0 0 1",
            "0.092 0 250 0 0 0 0 0",
            "lines",
            1,
            {"buses": [5, 6], "reactance": 0.17, "limit_mw": 150, "shift": 0},
        ),
        ("90 30 0", "90, 30, ...\n 2.5e0", "buses", 4, {"bus": 5, "demand": 92.5}),
        (
            "100 1 250",
            "100 0 250",
            "generators",
            0,
            {"bus": 2, "linear": 1.2, "quadratic": 0.085, "min_mw": 10, "max_mw": 300},
        ),
        (
            "3 0.11 5 150",
            "2 5 150",
            "generators",
            0,
            {"bus": 1, "linear": 5, "quadratic": 0, "min_mw": 10, "max_mw": 250},
        ),
        (
            "3 0.11 5 150",
            "1 150",
            "generators",
            0,
            {"bus": 1, "linear": 0, "quadratic": 0, "min_mw": 10, "max_mw": 250},
        ),
    ],
)
def test_what_a_case_may_hold(case, old, new, table, index, expected):
    scenario = Game(case(old, new)).problem.to_scenario()
    assert scenario[table][index] == expected
    assert (
        play(scenario=scenario, mechanism="vcg").to_dict()
        == play(scenario=case(old, new), mechanism="vcg").to_dict()
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 0.11 5 150", "4 1 0.11 5 150", "more than three terms"),
        ("0.0576 0 250 0 0 0 0 1", "0.0576 0 250 0 0 0 0 0", "2 islands"),
        ("mpc.version = '2';", "system('touch ran');", "line 3 is not data"),
        ("mpc.bus_name", "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;\nmpc.bus_name", "code is never run"),
        ("0.0576", "1/17", "only plain numbers"),
        ("0.0576", "NaN", "line 17"),
        ("335;\n];", "335;", "never closed"),
        ("mpc.gencost", "mpc.costs", "no mpc.gencost"),
        ("2 3000 0 3 0.1225 1 335;", "", "2 rows for 3 generators"),
        ("mpc.version = '2';", "mpc.dcline = [1 2 1];", "mpc.dcline has 3 numbers"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(case, old, new, message):
    with pytest.raises(InputError, match=rf"case\.m.*{message}"):
        Game(case(old, new))


@pytest.mark.parametrize(
    ("angles", "kept"),
    [
        ("-2 3", {"min_angle": -2, "max_angle": 3}),
        ("-360 3", {"max_angle": 3}),
        ("0 400", {"min_angle": 0}),
        ("0 0", {}),
        ("-360 360", {}),
        ("-Inf Inf", {}),
        ("-30 30", {}),  # No line reaches 30 degrees within its rating.
    ],
)
def test_angle_limits_are_read(write, angles, kept):
    text = NINE.replace("0 0 0 0 1;", "0 0 0 0 1 0 0;").replace("1 0 0;\n5 6", f"1 {angles};\n5 6")
    line = Game(write(text, "case.m")).problem.to_scenario()["lines"][1]
    assert line == {"buses": [4, 5], "reactance": 0.092, "limit_mw": 250, "shift": 0} | kept
