"""What changes the answer is used."""

import json

import numpy as np
import pytest

from qptd import InputError, Setting, fit
from qptd.channel import from_kraus, from_mueller, to_mueller
from qptd.channel.rotations import unitary_from_turn
from tests.support import QUBIT, SIX
from tests.tables.forms import (
    CELLS,
    CHI,
    COUNTS,
    ROWS,
    P,
    bare,
    error_of,
    fitted,
    matrix,
    rows_of,
    saved,
    tidy,
    workbook,
)

RNG = np.random.default_rng(1)
TIMES = RNG.choice([1, 2, 10], (6, 6))
HERALDS = RNG.integers(10**6, 10**7, (6, 6))
DARK = np.tile([2e5, 1e5, 4e5, 5e4, 1e4, 3e5], (6, 1)).astype(int)
MEAN = (1e6 * P).round().astype(int)
ENDS = 100 + np.cumsum(TIMES + 1).reshape(6, 6)


def four(header, *tables):
    return tidy(",".join(["{}"] * (2 + len(tables))), f"input,projector,{header}", rows_of(*tables))


COUNTED = {
    "counting time": four("counts,Integration time (ms)", MEAN * TIMES, 1000 * TIMES),
    "only called time": four("counts,time", MEAN * TIMES, TIMES),
    "a time beside a clock": four("counts,t (s),Time", MEAN * TIMES, TIMES, ENDS),
    "a start and an end": four("counts,t_start,t_end", MEAN * TIMES, ENDS - TIMES, ENDS),
    "times in several units": four(
        "counts,duration", MEAN * TIMES, np.where(TIMES > 1, np.char.add(TIMES.astype(str), " s"), "1000 ms")
    ),
    "heralds": four("coincidences,triggers,time", (0.9 * HERALDS * P).round(), HERALDS, TIMES),
    "the other port": four("counts,counts_other_port", MEAN * TIMES, (10**6 - MEAN) * TIMES),
    "accidentals": four("coincidences,accidental coincidences,dark counts", MEAN + DARK, DARK, 7 * DARK),
    "a dark rate": four("counts,dark (kHz),seconds", (MEAN + DARK) * TIMES, DARK / 1000, TIMES),
    "a dark level for another time": four("counts in 10 s,Ndark (1 s)", MEAN + DARK, DARK // 10),
    "times on a stopwatch": four("counts,duration", MEAN * TIMES, np.char.mod("00:%02d:00", TIMES)),
    "side by side": "\n".join(
        map(
            ",,".join,
            zip(
                *(matrix(",", *each).split() for each in (("Coincidences", MEAN + DARK), ("Accidentals", DARK))),
                strict=True,
            ),
        )
    ),
    "one number among the metadata": json.dumps(
        {"metadata": {"dark": 10**5}, "data": [["in", "out", "n"], *rows_of(MEAN + 10**5)]}, default=int
    ),
    "subtracted, in brackets": four("Coinc (acc. subtracted),accidentals", MEAN, DARK),
    "already subtracted": four("net counts,background", MEAN, DARK),
    "raw and subtracted": four("corrected counts,raw counts,bg", MEAN, MEAN + DARK, DARK),
    "unequal repeats": tidy(rows=[row[:3] for row in rows_of(MEAN, TIMES) for _ in range(row[3])]),
    "a row of dark counts": matrix(counts=[*(MEAN + DARK), DARK[0]], down=[*SIX, "dark"]),
    "a matrix of times": matrix(counts=MEAN * TIMES) + "\nIntegration time (s)\n" + matrix(counts=TIMES),
    "a sheet of accidentals": workbook(Accidentals=matrix(counts=DARK), Coincidences=matrix(counts=MEAN + DARK)),
    "columns of accidentals": ",".join([*CELLS, *(f"acc_{cell}" for cell in CELLS)])
    + "\n"
    + bare([[*(MEAN + DARK).flat, *DARK.flat]]),
    "JSON keys of accidentals": json.dumps(
        {
            key: dict(zip(CELLS, each.ravel().tolist(), strict=True))
            for key, each in (("counts", MEAN + DARK), ("accidentals", DARK))
        }
    ),
    "one number in JSON": json.dumps(
        {"dark_counts": 10**5, "counts": dict(zip(CELLS, (MEAN + 10**5).ravel().tolist(), strict=True))}
    ),
    "arrays": saved(np.savez, prepare=SIX, measure=SIX, counts=MEAN * TIMES + DARK, time=TIMES, dark=DARK[0]),
}
READINGS = {
    "dBm": four("Power (dBm)", 10 * np.log10(P) - 30),
    "dBm in a row of units": four("power\n,,[dBm]", 10 * np.log10(P)),
    "dBm in the cells": tidy("{},{},{} dBm", rows=rows_of(10 * np.log10(P))),
    "dBm in a column": tidy("{},{},{},dBm", "in,out,value,unit", rows_of(10 * np.log10(P))),
    "dBm in a title": "Received power in dBm, by night\n" + matrix(counts=10 * np.log10(P)),
    "dBm with a dark level": four("P_dBm,dark", 10 * np.log10(P + 0.2), 10 * np.log10(0.2 + 0 * P)),
    "dBm above zero, with dashes for units": four("Power\n-,-,dBm", 20 + 10 * np.log10(P)),
    "dBm in a footnote": matrix(counts=20 + 10 * np.log10(P)) + "All values in dBm",
    "dBm under a key": json.dumps({"unit": "dBm", "in": SIX, "out": SIX, "data": (20 + 10 * np.log10(P)).tolist()}),
    "a mean of N samples": four("Mean power (mW),Std (mW),N", P, P / 100, 0 * TIMES + 100),
    "a loss": four("Loss (dB)", 3 - 10 * np.log10(P)),
    "watts of several sizes": tidy(rows=[(s, m, f"{p} mW" if p > 0.4 else f"{1000 * p} µW") for s, m, p in rows_of(P)]),
    "nanowatts": four("power (W)", 1e-9 * P),
    "a monitor": four("output power,input power", P * TIMES, TIMES),
    "rates": four("counts/s", MEAN),
    "rates and their times": four("Count rate,time", MEAN, TIMES),
    "means from a start to a stop": four("average,start,stop", MEAN, ENDS - TIMES, ENDS),
    "a power and its time": four("power,duration", P, TIMES),
    "percentages": tidy("{},{},{}%", "in,out,probability", rows_of(100 * P)),
    "probabilities of three projectors": tidy(header="in,out,probability", rows=rows_of(P[:, ::2], measure="HDR")),
    "probabilities and shots": four("probability,shots", P, 1000 * TIMES),
}


@pytest.mark.parametrize("form", COUNTED | READINGS)
def test_the_channel_is_found(read, form):
    table = read((COUNTED | READINGS)[form])
    assert error_of(table) < 1e-3
    assert (table.whole, table.doubt) == (form in COUNTED, None)
    if not (form.endswith("projectors") or "dark level" in form):  # programs that only know the plain table
        assert (
            np.linalg.norm(
                fit(
                    QUBIT,
                    1e6 * table.counts / table.counts.max() if table.trials is None else table.counts,
                    table.trials,
                ).chi
                - CHI
            )
            < 2e-3
        )


def test_a_title_may_speak_of_dbm_without_meaning_it(read):
    assert read("Laser at 10 dBm\n" + matrix()).whole


def test_options_give_what_the_file_does_not(read):
    assert error_of(read(matrix(counts=10 * np.log10(P)), unit="dBm")) < 1e-3
    with pytest.raises(InputError, match="--unit dBm"):
        read(matrix(counts=10 * np.log10(P)))
    text = "# dark counts: 100000\n" + matrix(counts=MEAN + 10**5)
    assert "--background" in read(text).notes[0]
    assert error_of(read(text, background=1e5)) < 1e-3
    text = four("counts,dark rate", MEAN + 2 * DARK, DARK)
    assert error_of(read(text, dt=2)) < 1e-3
    with pytest.raises(InputError, match="give the counting time with --dt"):
        read(text)


@pytest.mark.parametrize("pdl", [False, True])
def test_error_bars_allow_for_exposure_and_background(pdl):
    rng, inside = np.random.default_rng(0), []
    for _ in range(12 if pdl else 200):
        result = fit(
            QUBIT, rng.poisson(TIMES * (2000 * P + DARK / 200)), exposure=TIMES, background=TIMES * DARK / 200, pdl=pdl
        )
        inside.append(np.linalg.norm(result.chi - CHI) < result.error_95)
        assert result.status == "ok"
    assert (0.8 if pdl else 0.9) <= np.mean(inside) <= (1 if pdl else 0.99)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"exposure": 0}, "above 0 wherever there are counts"),
        ({"exposure": [1, 2]}, "exposure has shape"),
        ({"exposure": 1, "trials": 5000}, "not both"),
        ({"background": np.nan}, "background must hold numbers"),
    ],
)
def test_a_wrong_exposure_or_background_is_refused(keys, text):
    with pytest.raises(InputError, match=text):
        fit(QUBIT, COUNTS, **keys)


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_readings_a_little_below_zero_are_fitted(read, scale):
    chi = from_kraus(unitary_from_turn([0, 0, 0.5]))
    counts = np.random.default_rng(3).poisson(5000 * QUBIT.probabilities(chi) + 300) - 300
    table = read(tidy(rows=rows_of(scale * counts)))
    assert counts.min() < 0 and "below zero" in table.notes[0]
    assert fitted(table).status == "ok"
    assert error_of(table, chi) < 0.05


def test_single_events_are_not_repeats(read):
    events = [(s, m, 1) for s, m, count in ROWS for _ in range(count // 10)]
    assert np.array_equal(read(tidy(rows=events)).counts, COUNTS // 10)


def test_a_counting_time_under_an_unknown_heading_is_pointed_at(read):
    text = four("counts,Messzeit,Nummer", MEAN * TIMES, TIMES, ENDS)
    assert "--column duration=Messzeit" in read(text).doubt
    assert read(text, columns={"duration": "Messzeit"}).doubt is None


def test_numbers_that_do_not_go_with_their_counting_time_as_their_unit_says_are_pointed_at(read):
    for text, unit in (
        (four("value,duration", MEAN, TIMES), "Hz"),
        (four("rate,dwell", MEAN * TIMES, TIMES), "counts"),
    ):
        assert read(text).doubt.startswith("the unit seems wrong")
        assert error_of(read(text, unit=unit)) < 1e-3


def run(degrees, brightness=3000, seed=0):
    turn = from_kraus(unitary_from_turn(np.radians([0, degrees, 0])))
    return np.random.default_rng([seed, degrees]).poisson(
        brightness * QUBIT.probabilities(0.9 * turn + 0.05 * np.eye(4))
    )


def runs(header, *parts):
    return tidy(
        "{},{},{},{}", f"{header},in,out,counts", [(name, *row) for name, counts in parts for row in rows_of(counts)]
    )


DISAGREEING = {
    "sample": runs(
        "take,sample", ("1,air", run(0)), ("2,plate", run(20)), ("3,air", run(0, seed=1)), ("4,plate", run(20, seed=1))
    ),
    "block": workbook(air=matrix(counts=run(0)), plate=matrix(counts=run(20))),
    "block ": f"# air\n{tidy(rows=rows_of(run(0)))}\n# plate\n{tidy(rows=rows_of(run(20)))}",
    "block  ": f"air\n{matrix(counts=run(0) / 7)}\nplate\n{matrix(counts=run(20) / 7)}",
    "repeat": tidy(rows=rows_of(run(0)) + rows_of(run(20))),
}


@pytest.mark.parametrize("name", DISAGREEING)
def test_repeats_that_disagree_are_named_and_can_be_taken_apart(read, name):
    assert read(DISAGREEING[name]).doubt.endswith(f"fit each with --each {name.strip()}")
    part = read(DISAGREEING[name], only={name.strip(): "2" if name == "repeat" else "plate"})
    assert part.doubt is None
    assert fitted(part).fidelity(unitary_from_turn(np.radians([0, 20, 0])))[0] == pytest.approx(0.925, abs=0.006)
    with pytest.raises(InputError, match="no row has 'glass'"):
        read(DISAGREEING[name], only={name.strip(): "glass"})


@pytest.mark.parametrize("brightness", [3, 30, 3000, 1e7])
@pytest.mark.parametrize("repeats", [2, 30])
def test_chance_and_a_changing_source_are_no_disagreement(read, brightness, repeats):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        parts = [(k, run(20, brightness * rng.uniform(0.5, 2, (6, 1)), 99 * seed + k)) for k in range(repeats)]
        assert read(runs("run", *parts)).notes == ()
        assert read(runs("run", *((k, P * rng.normal(1, 0.05, P.shape)) for k in range(repeats)))).doubt is None


def test_one_wild_repeat_shows(read):
    assert "the repeats disagree" in read(tidy() + "H,D,0\n").doubt


MUELLER = to_mueller(CHI)
INPUTS = np.column_stack([np.ones(6), np.kron(np.eye(3), [[1], [-1]])])
STOKES = INPUTS @ MUELLER.T
POWERS = np.array([2.0, 2.1, 2.2, 2.0, 1.9, 2.0])[:, None]
LENGTHS = np.linalg.norm(STOKES[:, 1:], axis=1, keepdims=True)
S = ["S0", "S1", "S2", "S3"]
POLARIMETRY = {
    "Stokes": matrix(",", "input", POWERS * STOKES, across=S),
    "normalised": matrix("\t", "", STOKES[:, 1:], across=["s1", "s2", "s3"]),
    "normalised, beside a power": matrix(",", "SOP", np.hstack([POWERS, STOKES[:, 1:]]), across=["S0 (mW)", *S[1:]]),
    "a direction and a degree": matrix(
        ",", "state", np.hstack([STOKES[:, 1:] / LENGTHS, 100 * LENGTHS]), across=[*S[1:], "DOP [%]"]
    ),
    "ratios": matrix(",", "input", np.hstack([0.6 * POWERS, STOKES[:, 1:]]), across=["S0", "S1/S0", "S2/S0", "S3/S0"]),
    "Mueller of pandas": matrix(",", "", MUELLER, range(4), range(4)),
    "IQUV": matrix(",", "input", STOKES, across="IQUV"),
    "upright": matrix(",", "", STOKES.T, down=S),
    "in and out": ",".join(f"{s}_{side}" for side in ("in", "out") for s in S)
    + "\n"
    + bare(np.hstack([INPUTS, STOKES])),
    "JSON": json.dumps({s: dict(zip(S, row, strict=True)) for s, row in zip(SIX, STOKES.tolist(), strict=True)}),
    "JSON lists": json.dumps({"stokes": dict(zip(SIX, STOKES.tolist(), strict=True))}),
    "Mueller": bare(0.7 * MUELLER, " "),
    "Mueller with labels": matrix(",", "", MUELLER, S, S),
    "Mueller in a row": "nm,"
    + ",".join(f"M{i}{j}" for i in "1234" for j in "1234")
    + "\n1550,"
    + bare([MUELLER.ravel()]),
    "Mueller of NumPy": saved(np.savez, mueller=MUELLER),
}


@pytest.mark.parametrize("form", POLARIMETRY)
def test_polarimetry_gives_the_channel_and_its_convention(read, form):
    table = read(POLARIMETRY[form])
    assert error_of(table) < 1e-3
    assert "S3 = R − L" in table.read["text"]
    assert error_of(read(POLARIMETRY[form], swap_rl="both"), CHI.conj()) < 1e-3


@pytest.mark.parametrize("power", [None, 2.0])
def test_noise_may_make_stokes_vectors_longer_than_one(read, power):
    rng, chi = np.random.default_rng(0), 0.96 * from_kraus(unitary_from_turn([0, 0, 0.5])) + 0.02 * np.eye(4)
    sent = rng.normal(size=(300, 3))
    sent /= np.linalg.norm(sent, axis=1, keepdims=True)
    vectors = np.hstack([sent, sent @ to_mueller(chi)[1:, 1:].T]) + rng.normal(0, 0.05, (300, 6))
    header = "S1_in,S2_in,S3_in,s1,s2,s3" + ",S0" * bool(power) + "\n"
    table = read(header + bare(np.column_stack([vectors, np.full(300, power)]) if power else vectors))
    assert fitted(table).fidelity(unitary_from_turn([0, 0, 0.5]))[0] == pytest.approx(0.97, abs=0.006)
    with pytest.raises(InputError, match="is not a Stokes vector"):
        read(header.replace(",S0", "") + bare(vectors * [2, 2, 2, 1, 1, 1]))


def test_bare_polarimetry_is_named_by_options(read):
    assert error_of(read(bare(STOKES), prepare=SIX, measure=S)) < 1e-3
    assert error_of(read(bare(MUELLER.T), mueller=True, transpose=True)) < 1e-3
    with pytest.raises(InputError, match="--mueller"):
        read(bare(np.eye(4)))


def test_the_mueller_matrix_of_a_quarter_wave_plate():
    """With its fast axis along H, it turns D into R = (H + iV)/√2."""
    chi, textbook = from_kraus(np.diag([1, 1j])), [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, -1], [0, 0, 1, 0]]
    assert np.allclose(to_mueller(chi), textbook)
    assert np.allclose(from_mueller(to_mueller(CHI)), CHI)


@pytest.mark.parametrize("pair", ["phi+", "phi-", "psi+", "psi-"])
def test_a_perfect_pair_is_the_identity(read, pair):
    identity = from_kraus(np.eye(2))
    counts = (1e5 * Setting(SIX, SIX, pair=pair).probabilities(identity)).round()
    assert error_of(read(tidy(header="alice,bob,coincidences", rows=rows_of(counts)), pair=pair), identity) < 1e-3
