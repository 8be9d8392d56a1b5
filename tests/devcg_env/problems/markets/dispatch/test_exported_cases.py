"""Cases as other programs write them: more tables, no limits, padding, and the binary form."""

import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat
from scipy.sparse import csc_array

from devcg_env import InputError, InputWarning, play
from devcg_env.game import Game, gain_bound

pytestmark = pytest.mark.filterwarnings("error")

EXACT = {"mechanism": "price", "algorithm": "exact"}
CHEAP, DEAR = [1, 0, 0, 0, 0, 1, 100, 1], [2, 0, 0, 0, 0, 1, 100, 1]
LINE = [1, 2, 0, 0.1, 0, 70, 0, 0, 0, 0, 1]
# The line lets 70 MW through at 10, and the other 20 MW cost 25.
TABLES = {
    "baseMVA": [[100]],
    "bus": [[1, 3, 0, 0, 0], [2, 1, 90, 0, 0]],
    "gen": [[*CHEAP, 150, 0], [*DEAR, 150, 0]],
    "branch": [LINE],
    "gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 25, 0]],
}
COST = 1200


def dc_line(mw, status=1):
    return [1, 2, status, 0, 0, 0, 0, 1, 1, -mw, mw, 0, 0, 0, 0, 0, 0]


def limits(least, most):
    return [[*CHEAP, most, least], [*DEAR, 150, 0]]


@pytest.fixture
def case(write):
    def written(more="", **tables):
        text = "".join(
            f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in rows)}];\n"
            for name, rows in (TABLES | tables).items()
        )
        return write(text + more, "case.m")

    return written


@pytest.fixture
def saved(tmp_path):
    def written(variables, **options):
        savemat(tmp_path / "case.mat", variables, **options)
        return tmp_path / "case.mat"

    return written


@pytest.mark.parametrize(
    ("tables", "cost"),
    [
        ({"branch": [LINE, [1, 2, 0, 0, 0, 0, 0, 0, 0, 0, 1]]}, 900),
        ({"switch": [[1, 2, 0, 0, 1, 500, 1]]}, 900),
        ({"switch": [[1, 2, 0, 0, 1, 80, 1]]}, 1050),
        ({"switch": [[1, 2, 0, 0, 0, 500, 1], [1, 2, 0, 0, 1, 500, 0]]}, COST),
        ({"bus": [[7, 1, 0, 0, 0], *TABLES["bus"]]}, COST),
        (
            {"bus": [*TABLES["bus"], [7, 1, 0, 0, 0], [8, 1, 0, 0, 0]], "branch": [LINE, [7, 8, *LINE[2:]]]},
            COST,
        ),
        ({"gencost": [[1, 0, 0, 4, 0, 0, 50, 500, 150, 2500, 150, 2500], [2, 0, 0, 2, 25, 0]]}, 1400),
        ({"dcline": [dc_line(10)], "dclinecost": [[2, 0, 0, 3, 0, 0, 7]]}, 1050),
        ({"dcline": [dc_line(10)], "dclinecost": [[1, 0, 0, 2, 0, 0, 10, 0]]}, 1050),
        ({"dcline": [dc_line(10, status=0)], "dclinecost": [[2, 0, 0, 2, 5, 0]]}, COST),
        ({"dcline": [dc_line(np.inf)]}, 900),
        ({"gen": limits(0, np.inf)}, COST),
        (
            {"more": "mpc.A = [ ];\nmpc.storage = [\n];\nmpc.areas = [1 1];\nmpc.genfuel = {'coal'; 'ng'};"},
            COST,
        ),
        ({"more": "mpc.f = 1200;\nmpc.success = 1;\nmpc.order.state = 'e';"}, COST),
    ],
)
def test_ordinary_cases_load_quietly_and_are_stored_whole(case, tables, cost):
    assert play(scenario=case(**tables), **EXACT).social_cost == approx(cost)
    assert play(scenario=Game(case(**tables)).problem.to_scenario(), **EXACT).social_cost == approx(cost)


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ("mpc.storage = [2 0 0 20 100 50 70 0.8 0.9 100 -50 70 0.1 0 0 0 1];", "mpc.storage"),
        ("mpc.load_data = {2 'mill' 30};\nmpc.ne_branch = [1 2];", "mpc.load_data, mpc.ne_branch"),
        ("mpc.softlims.RATE_A.hl_mod = 'remove';\nmpc.softlims.RATE_A.cost = 9;", "mpc.softlims"),
    ],
)
def test_a_table_that_is_left_out_is_named(case, more, named):
    with pytest.warns(InputWarning, match=f"case.m: the game leaves out {named}, so"):
        assert play(scenario=case(more), **EXACT).social_cost == approx(COST)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"A": [[0, 0, 1, 0]], "u": [[0.3]]}, "mpc.A adds constraints"),
        ({"if.map": [[1, 1]]}, "mpc.if.map adds constraints"),
        ({"reserves.req": [[60]]}, "mpc.reserves.req adds constraints"),
        ({"dcline": [dc_line(10)], "dclinecost": [[2, 0, 0, 2, 5, 0]]}, "line 7: mpc.dclinecost gives"),
        (
            {"dcline": [dc_line(10)], "dclinecost": [[1, 0, 0, 2, 0, 0, 10, 9]]},
            "line 7: mpc.dclinecost gives",
        ),
        ({"bus": [*TABLES["bus"], [7, 1, 5, 0, 0]]}, "2 islands.*bus 7.*type 4"),
        ({"switch": [[1, 2, 1]]}, "mpc.switch has 3 numbers, not 7"),
    ],
)
def test_what_would_change_the_game_is_refused(case, tables, message):
    with pytest.raises(InputError, match=message):
        Game(case(**tables))


@pytest.mark.parametrize("none", [999_999, 1e9, 1e20, np.inf])
@pytest.mark.parametrize(
    ("costs", "cost"),
    [
        ([2, 0, 0, 2, 10, 0], COST),
        ([2, 0, 0, 3, 2, 10, 0], 2 * 3.75**2 + 10 * 3.75 + 25 * 86.25),
        ([1, 0, 0, 3, 0, 0, 50, 500, 150, 2500], 1400),
    ],
)
def test_a_limit_that_stands_for_none_is_cut_to_the_grids_size(case, none, costs, cost):
    path = case(gen=limits(-none, none), gencost=[costs, TABLES["gencost"][1]])
    game = Game(path, mechanism="vcg")
    assert "Where the case has no real limit, the game has one of 500 MW" in game.problem.describe()[-1]
    assert 0 <= gain_bound(game, 0, game.draw_seeded([0]))[0] < 1e-3
    for scenario in (path, game.problem.to_scenario()):
        assert play(scenario=scenario, mechanism="devcg").social_cost == approx(cost)
        assert play({0: {"social": {"capacity": 0.005}}}, scenario=scenario, **EXACT).outcome[0] == approx(
            2.5
        )


def test_a_real_limit_is_not_cut(case):
    assert Game(case(gen=limits(-9999, 9999))).problem.to_scenario()["generators"][0]["max_mw"] == 9999


def test_the_cut_leaves_room_for_what_two_units_without_limits_trade(case):
    free = [[*CHEAP, 1e9, -1e9], [*DEAR, 1e9, -1e9]]
    wide = case(gen=free, branch=[[*LINE[:5], 5000, *LINE[6:]]])
    assert play(scenario=wide, **EXACT).outcome == approx([5000, -4910])
    with pytest.warns(InputWarning, match="Units trade without end"):
        Game(case(gen=free, branch=[[*LINE[:5], 0, *LINE[6:]]]))


def test_the_penalty_rises_above_the_price_of_a_unit_without_limits(case):
    path = case(gen=limits(-1e9, 1e9), gencost=[[2, 0, 0, 2, 4000, 0], [2, 0, 0, 2, 5000, 0]])
    assert Game(path).problem.to_scenario()["penalty"] == 10_000
    assert play(scenario=path, **EXACT).outcome == approx([70, 20])


def test_a_huge_limit_that_is_written_out_stands_with_a_warning():
    scenario = {"problem": "dispatch", "demand": 90, "generators": [{"linear": 10, "max_mw": 1e9}]}
    with pytest.warns(InputWarning, match="loosens every bound by 40. For no limit, 200 MW is enough"):
        assert Game(scenario).problem.to_scenario()["generators"][0]["max_mw"] == 1e9


@pytest.mark.parametrize("cost", [{"quadratic": 4, "max_mw": 500}, {"blocks": [[120, 20], [380, 1200]]}])
def test_only_a_marginal_cost_that_the_load_can_reach_draws_advice_on_the_penalty(cost):
    scenario = {"problem": "dispatch", "demand": 100, "generators": [{"linear": 1, "max_mw": 500}, cost]}
    Game(scenario)
    with pytest.warns(InputWarning, match="marginal cost reaches 1,200"):
        Game(scenario | {"load_profile": [1, 1.5]})


@pytest.mark.parametrize(
    "variables",
    [
        {"mpc": TABLES | {"version": "2", "bus_name": np.array(["a", "b"], object), "A": csc_array((1, 4))}},
        {
            "mpc": TABLES
            | {"branch": np.array([LINE], complex), "svc": np.zeros((0, 9)), "internal": {"n": 2}}
        },
        {"results": TABLES, "note": 3},
        TABLES,
    ],
)
def test_a_binary_case_is_the_game_that_its_text_is(case, saved, variables):
    path = saved(variables, do_compression="mpc" not in variables)
    assert Game(path).problem.to_scenario() == Game(case()).problem.to_scenario()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"mpc": TABLES | {"gen": limits(9, 5)}}, "row 1 of mpc.gen: min_mw lies above max_mw"),
        ({"mpc": TABLES | {"bus": "none"}}, "mpc.bus may hold only plain numbers"),
        ({"mpc": TABLES | {"A": csc_array(np.eye(4))}}, "mpc.A adds constraints"),
        ({"mpc": TABLES | {"reserves": {"req": 60}}}, "mpc.reserves.req adds constraints"),
        ({"one": TABLES, "two": TABLES}, "several cases: one, two"),
        ({"x": 1}, "it has no mpc.baseMVA"),
    ],
)
def test_a_fault_in_a_binary_case_is_named(saved, variables, message):
    with pytest.raises(InputError, match=rf"case\.mat: .*{message}"):
        Game(saved(variables))


def test_a_binary_case_that_cannot_be_read_says_how_to_save_it_as_text(saved):
    path = saved({"mpc": TABLES})
    whole = path.read_bytes()
    # The type of the first number is made one that does not exist, which can crash SciPy.
    crashing = whole.replace(b"\x0c\0\0\0\x08\0\0\0", b"\x63\0\0\0\x08\0\0\0", 1)
    for data in (whole[:300], crashing, b"MATLAB 7.3".ljust(124) + b"\0\2IM"):
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"not a \.mat file of version 7 or lower.*savecase"):
            Game(path)
