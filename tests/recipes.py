"""Recipes as dictionaries that a test can change."""

import json


def one_device(**sweep):
    return {
        "instruments": {"analyzer": {"model": "b1500", "resource": "GPIB0::17::INSTR"}},
        "terminals": {
            "gate": {"instrument": "analyzer", "channel": 1},
            "drain": {"instrument": "analyzer", "channel": 2},
        },
        "sweeps": {
            "nmos": {
                "v_g": {"start": 0.0, "stop": 1.2, "step": 0.01},
                "v_ds": [0.01, 0.05, 1.0],
                "gate_compliance": 1e-6,
                "drain_compliance": 10e-3,
                **sweep,
            }
        },
        "devices": [device("long")],
        "conditions": {"temperature": 300.0},
        "extraction": {"methods": ["tcr"]},
        "simulation": {"seed": 1, "noise": 1e-3, "noise_floor": 1e-13, "devices": {"long": {}}},
    }


def small_wafer(reach=1):
    """Three devices behind a matrix, on a square of dies around the origin."""
    recipe = one_device(v_g={"start": 0.0, "stop": 1.2, "step": 0.02}, v_ds=[0.05, 1.0])
    recipe["instruments"] |= {
        "prober": {"model": "sentio", "resource": "GPIB0::13::INSTR"},
        "matrix": {"model": "707b", "resource": "GPIB0::16::INSTR"},
    }
    recipe["terminals"]["gate"]["matrix_input"] = 1
    recipe["terminals"]["drain"]["matrix_input"] = 2
    recipe["terminals"] |= {
        name: {"ground": True, "matrix_input": 3} for name in ("source", "body")
    }
    span = {"start": -reach, "stop": reach}
    recipe["wafer"] = {"lot": "L1", "id": "W1", "dies": {"x": span, "y": span}}
    mirrored = {"v_g": {"start": 0.0, "stop": -1.2, "step": 0.02}, "v_ds": [-0.05, -1.0]}
    recipe["sweeps"]["pmos"] = recipe["sweeps"]["nmos"] | mirrored
    pins = {"gate": 1, "drain": 2, "source": 5, "body": 6}
    recipe["devices"] = [
        device("long", pins=pins),
        device("short", length=1e-6, pins=pins | {"gate": 3, "drain": 4}),
        device("long_p", polarity="p", sweep="pmos", subsite=1, pins=pins),
    ]
    recipe["simulation"]["devices"] = {"long": {}, "short": {"v_t": 0.5, "dibl": 0.04}}
    return recipe


def device(name, **changes):
    size = {"width": 10e-6, "length": 10e-6, "max_voltage": 1.5}
    return {"name": name, "polarity": "n", **size, "sweep": "nmos", **changes}


def to_toml(recipe):
    return "".join(f"{key} = {_inline(value)}\n" for key, value in recipe.items())


def _inline(value):
    if isinstance(value, dict):
        pairs = (f"{_inline(k)} = {_inline(v)}" for k, v in value.items() if v is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
