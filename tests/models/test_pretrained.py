"""`hazard`'s pretrained network: its inputs, its compiled form, its training and its keys."""

import numpy as np
import pytest
import torch

import cachesim
from cachesim import CachesimError
from cachesim.core.arrays import arrays_in
from cachesim.models.common.checkpoint import Checkpoint
from cachesim.models.hazard import pretrained, tables
from cachesim.models.hazard.fitting import SpanNetwork
from cachesim.models.hazard.network import EDGES, curves_from_logits
from cachesim.models.hazard.pretrained import WEIGHTS, PretrainedForecaster
from cachesim.models.hazard.relative import INPUTS, History
from cachesim.models.hazard.tuning import gradients_of, rows_of
from tests.helpers import ROOT, bursty_trace
from tests.models.test_learning import forecaster_after, prepared

TRACE = bursty_trace()
BARE = "hazard:guard=false"


def forecast(trace):
    """The forecaster, with every request as a sample, and the indices as (tile, bin, lane)."""
    spool, context = prepared(trace)
    forecaster = PretrainedForecaster(Checkpoint.load(WEIGHTS).weights, context, 1e-30, len(trace))
    segments = [segment for chunk in spool for segment in forecaster.segments(chunk)]
    return forecaster, np.concatenate([segment.forecast.indices for segment in segments])


def shipped_network():
    network, weights = SpanNetwork(), Checkpoint.load(WEIGHTS).weights
    network.load_state_dict({name: torch.tensor(weights[name]) for name in weights})
    return network


def test_the_compiled_network_is_torchs():
    forecaster, indices = forecast(TRACE[:1280])
    logits = shipped_network()(torch.tensor(forecaster.samples.inputs).mT).clamp(max=7)
    logits = logits.detach().numpy().reshape(20, 64, 32).transpose(0, 2, 1).copy()
    expected = np.empty_like(indices)
    curves_from_logits(logits, np.zeros(320, np.float32), expected, np.zeros(32, np.float32))
    assert np.abs(indices.astype(int) - expected).max() <= 1  # the last of 16 bits
    assert len(np.unique(indices)) > 500


def test_vector_instructions_give_numpys_inputs(monkeypatch):
    compiled = forecast(TRACE[:128])[0].samples.inputs
    monkeypatch.setattr(pretrained, "_forecast", pretrained._forecast.as_python)
    with np.errstate(over="ignore"):  # as hashes do
        assert forecast(TRACE[:128])[0].samples.inputs == pytest.approx(compiled, abs=0.01)


def test_the_tables_count_returns_and_time_waited():
    """With loops of 20 and 100 objects, no other span sees a return."""
    ids = np.concatenate([np.arange(200) % 20, 20 + np.arange(300) % 100])
    cells = forecast(ids)[0]._history.tables.cells[: tables.CLASSES[0]].sum(axis=0)
    returns, waiting = np.zeros((2, 16))
    returns[[2, 4]] = 180, 200
    ages = np.r_[0:100, 300:320]
    np.add.at(waiting, np.searchsorted(tables.SPAN_EDGES, ages, "right") - 1, 1)
    assert cells[tables.RETURNS] == pytest.approx(returns, rel=0.02, abs=1e-6)
    assert cells[tables.WAITING].tolist() == waiting.tolist()
    assert cells[tables.EXPOSURE, 0] == pytest.approx(500, rel=0.03)  # all waited through it


def test_a_bin_counts_only_as_far_as_it_was_watched():
    """The first request returns after 4, in the second bin. The others are watched for 4 to 1."""
    rows = rows_of(forecast(np.array([0, 1, 2, 3, 0]))[0], 100, np.random.default_rng(0))
    assert EDGES[:3].tolist() == [0, 3, 5]
    expected = [[1 / 3, 0, 0, 0], [2 / 3, 0, 0, 0], [1, 0, 0, 0], [1, 0.5, 0, 0], [1, 1, 0, 1]]
    assert sorted(rows[:, INPUTS:].tolist()) == pytest.approx(np.array(expected), abs=1e-3)


def test_an_object_costs_under_200_bytes():
    few, many = (sum(a.nbytes for a in arrays_in(History.empty(n))) for n in (1000, 2000))
    assert 0 < (many - few) / 1000 < 200


def test_the_shipped_file_has_only_weights():
    shipped = Checkpoint.load(WEIGHTS)
    assert shipped.marks == ()
    assert shipped.weights.keys() == SpanNetwork().state_dict().keys()


def test_training_teaches_random_weights_what_the_shipped_ones_know():
    seen, trace = (
        cachesim.generate("zipf:alpha=0.9", objects=1000, requests=6000, seed=seed)
        for seed in range(2)
    )
    shipped, random = cachesim.compare(trace, [BARE, f"{BARE}:network=scratch"], 30)
    training = cachesim.train(seen, "hazard:network=scratch", steps=150)
    trained = cachesim.simulate(trace, BARE, 30, model=training)
    assert min(shipped.hit_ratio, trained.hit_ratio) > random.hit_ratio + 0.05


def test_fine_tunings_gradients_are_torchs():
    rows, network = rows_of(forecast(TRACE)[0], 100, np.random.default_rng(0)), shipped_network()
    loss, gradients = gradients_of(Checkpoint.load(WEIGHTS).weights, rows)
    (expected := network.loss(torch.tensor(rows))).backward()
    assert loss == pytest.approx(expected.item(), rel=1e-5)
    for name, weight in network.named_parameters():
        assert gradients[name] == pytest.approx(weight.grad.numpy(), abs=1e-5)


def test_fine_tuning_fits_the_trace_and_reaches_the_forecast():
    forecaster, learner = forecaster_after("hazard", TRACE)
    rows = rows_of(forecaster, 1000, np.random.default_rng(0))
    tuned, _ = gradients_of(learner.weights(), rows)
    assert tuned < 0.995 * shipped_network().loss(torch.tensor(rows))
    assert np.array_equal(forecaster.network.biases[2], learner.weights()["4.bias"])


@pytest.mark.parametrize(
    ("keys", "network", "steps"),
    [
        ("", "pretrained", 8),
        (":steps=0", "pretrained", 0),
        (":hidden=32", "online", 12),
        (":model.hidden=32", "online", 12),
    ],
)
def test_the_online_networks_keys_choose_it(keys, network, steps):
    params = cachesim.simulate(TRACE[:99], f"hazard{keys}", 9).params
    assert (params["network"], params["steps"]) == (network, steps)
    with pytest.raises(CachesimError, match="pretrained network has no history"):
        cachesim.simulate(TRACE, "hazard:network=pretrained:history=9", 9)


def test_a_checkpoint_of_the_second_release_runs_on_the_online_network():
    path = ROOT / "tests" / "stored" / "hazard-v1.safetensors"
    warm = cachesim.simulate(TRACE, f"{BARE}:steps=0", 20, model=path)
    cold = cachesim.simulate(TRACE, f"{BARE}:steps=0:network=online", 20)
    assert warm.params["network"] == "online"
    assert warm.hits != cold.hits
