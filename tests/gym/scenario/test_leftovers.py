from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat

from dvoi_gym.scenario import leftovers, load_scenario
from dvoi_gym.scenario.files.matrix_files import MatrixFile
from dvoi_gym.support.errors import ScenarioWarning

pytestmark = pytest.mark.filterwarnings("error::dvoi_gym.support.errors.ScenarioWarning")

PLANT = {"A": [[1, 0.1], [0, 1]], "B": [[0.005], [0.1]], "C": [[1, 0]]}


@pytest.fixture(params=["mat", "npz", "struct"])
def saved(request, tmp_path):
    """Save the plant with more variables beside it."""

    def save(**more):
        path = tmp_path / ("p.npz" if request.param == "npz" else "p.mat")
        if request.param == "npz":
            np.savez(path, **PLANT | more)
        else:
            savemat(path, {"sys": PLANT | more} if request.param == "struct" else PLANT | more)
        return path

    return save


@pytest.fixture
def whole(cart):
    return lambda plant, **keys: cart(A=None, B=None, C=None, plant=plant, **keys)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"E": np.diag([2, 4])}, "'E'.*descriptor"),
        ({"e": np.zeros((2, 2))}, "'e'.*descriptor"),
        ({"InputDelay": 3}, "'InputDelay'.*delay"),
        ({"Ts": 0}, "Ts = 0.*add dt"),
    ],
)
def test_another_model_is_refused_as_a_plant_and_named_for_a_key(saved, cart, whole, more, words):
    path = saved(**more)
    with pytest.raises(ValueError, match=words):
        whole(path)
    with pytest.warns(ScenarioWarning, match=f"loop 'cart': .*{path.name}: .*{words}"):
        assert cart(A=path) == cart()


@pytest.mark.parametrize(
    ("more", "keys", "words"),
    [
        ({"Ts": 0.1}, {"dt": 0.1}, "Ts = 0.1.*again"),
        ({"Ts": -1}, {"dt": 0.1}, "Ts = -1.*again"),
        ({"sample_time": 0.2}, {"dt": 0.1}, "sample_time = 0.2"),
        ({"dt": 0.1}, {}, "taken as discrete-time"),
        ({"E": [[1], [0]]}, {}, "'E'"),
        ({"S": [[1], [0]]}, {}, "cross-covariance"),
        ({"x0_mean": [1, 0], "Q": 2 * np.eye(2)}, {}, "'x0_mean', 'Q', which the loop does not"),
        ({"G": [[1], [0]], "N": [[1], [0]], "B1": [[1], [0]]}, {}, "'G', 'N', 'B1'"),
        ({"W": np.ones((2, 2, 5))}, {}, "'W'"),
    ],
)
def test_what_may_belong_to_the_model_is_named(saved, cart, whole, more, keys, words):
    with pytest.warns(ScenarioWarning, match=words):
        assert whole(saved(**more), **keys) == cart(**keys)


def test_what_changes_nothing_is_passed_over(saved, cart, whole):
    same = {"E": np.eye(2), "D": 0, "InputDelay": 0, "Q": [1, 1], "W": 0.1, "x0_mean": [0, 0]}
    unrelated = {"K": [3, 4], "n": 2, "g": 9.81, "r": 0.3, "note": "text"}
    assert whole(saved(Ts=0.1, **same, **unrelated)) == cart()
    assert whole(saved(Ts=0), dt=0.1) == cart(dt=0.1)
    path = saved(Q=[2, 3], Ts=0.1)
    assert whole(path, Q=path) == cart(Q=[2, 3])
    assert cart(Q=path, dt=0.1) == cart(Q=[2, 3], dt=0.1)


def test_feedthrough_is_taken_up_with_a_plant_and_named_for_a_key(saved, cart, whole):
    path = saved(D=2)
    assert whole(path) == cart(D=2)
    with pytest.warns(ScenarioWarning, match="'D', which the loop does not use"):
        assert cart(A=path) == cart()
    assert cart(A=saved(C=np.eye(2), D=0), C=np.eye(2)) == cart(C=np.eye(2))


def test_a_damping_d_is_no_feedthrough(saved, cart, whole):
    with pytest.warns(ScenarioWarning, match="'d', which the loop does not use"):
        assert whole(saved(d=0.3)) == cart()
    assert whole(saved(d=0)) == cart()
    two_outputs = {"C": np.eye(2), "d": [[1], [2]]}
    assert whole(saved(**two_outputs)) == cart(C=np.eye(2), D=[1, 2])


@pytest.mark.parametrize("key", ["D", "Q", "R", "V", "W", "Qf"])
def test_a_number_in_lower_case_is_taken_in_silence_only_by_its_own_name(saved, cart, key):
    path = saved(**{key.lower(): 0.3})
    with pytest.warns(ScenarioWarning, match=f"the number {key.lower()} is taken as {key}"):
        assert cart(**{key: path}) == cart(**{key: 0.3})
    name = key.lower() if "sys" not in MatrixFile(path).variables else f"sys.{key.lower()}"
    assert cart(**{key: f"{path}:{name}"}) == cart(**{key: 0.3})


def test_names_in_lower_case_still_make_a_plant(tmp_path, cart, whole):
    path, lower = tmp_path / "p.mat", {key.lower(): value for key, value in PLANT.items()}
    for variables in (lower | {"d": 2, "Ts": 0.1}, {"sys": lower | {"d": 2}}):
        savemat(path, variables)
        assert whole(path) == cart(D=2)
    savemat(path, {"A": PLANT["A"], "b": PLANT["B"], "c": PLANT["C"], "d": 2})
    with pytest.warns(ScenarioWarning, match="d is taken as D"):
        assert whole(path) == cart(D=2)


@pytest.mark.parametrize("name", ["d", "D"])
def test_a_plant_s_own_feedthrough_goes_before_one_beside_its_struct(tmp_path, cart, whole, name):
    savemat(tmp_path / "p.mat", {"sys": PLANT | {"D": 2}, name: 0.3})
    assert whole(tmp_path / "p.mat") == cart(D=2)


def test_a_constant_beside_a_struct_is_not_taken_in_silence(tmp_path, cart):
    savemat(tmp_path / "p.mat", {"weights": {"R": 0.1}, "r": 0.3})
    with pytest.warns(ScenarioWarning, match="r is taken as R"):
        cart(R=tmp_path / "p.mat")


def test_a_lone_variable_named_g_may_be_b(tmp_path, cart):
    savemat(tmp_path / "p.mat", {"G": PLANT["B"]})
    assert cart(B=tmp_path / "p.mat") == cart()


def test_a_period_beside_the_struct_counts(tmp_path, cart):
    savemat(tmp_path / "p.mat", {"sys": PLANT, "Ts": 0.1})
    with pytest.warns(ScenarioWarning, match="Ts = 0.1"):
        cart(A=f"{tmp_path}/p.mat:sys.A", dt=0.1)


def test_a_new_matrix_key_needs_no_more_than_its_name(saved, whole, monkeypatch):
    path = saved(Z=[1, 2])
    whole(path)
    monkeypatch.setattr(leftovers, "MATRIX_KEYS", (*leftovers.MATRIX_KEYS, "Z"))
    with pytest.warns(ScenarioWarning, match="'Z'"):
        whole(path)


def test_an_object_s_attributes_count_too(cart, whole, refused):
    def plant(**more):
        return SimpleNamespace(**PLANT, D=0, dt=0.1, **more)

    assert whole(plant(E=None)) == whole(plant(E=np.eye(2))) == cart()
    refused(lambda: whole(plant(E=2 * np.eye(2))), "plant", "descriptor")
    refused(lambda: whole(plant(input_delay=[1])), "input_delay")


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("E", "descriptor"),
        ("S", "cross-covariance"),
        ("Nn", "cross-covariance"),
        ("cross-covariance", "cross-covariance"),
        ("discount", "discount"),
        ("Discount_Factor", "discount"),
        ("gamma", "discount"),
        ("InputDelay", "delay inside the plant"),
    ],
)
def test_known_but_unsupported_keys(cart, refused, key, words):
    refused(lambda: cart(**{key: 1}), repr(key), words, "not supported")
    top = load_scenario("scalar").to_dict() | {key: 1}
    refused(lambda: load_scenario(top), repr(key), words, "not supported")


def test_ts_as_a_key_explains_dt(cart, refused):
    refused(lambda: cart(Ts=0.1), "'Ts'", "dt if A and B are continuous-time")
