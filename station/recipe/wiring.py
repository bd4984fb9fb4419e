"""Check that a recipe's instruments, terminals and pins make one bench."""

from collections import Counter

from drivers.bench import TERMINALS, Terminal
from drivers.models import MODELS, Role, family_of, model_named
from station.errors import InputError, suggestion
from station.recipe import schema


def terminals_of(keys: schema.Keys) -> dict[Terminal, schema.Terminal]:
    """The four terminals."""
    return {terminal: getattr(keys.terminals, terminal) for terminal in TERMINALS}


def instrument_for(keys: schema.Keys, role: Role) -> str | None:
    """The name of the one instrument in this role."""
    names = [
        name for name, entry in keys.instruments.items() if model_named(entry.model).role == role
    ]
    if len(names) > 1:
        raise InputError(f"instruments: {' and '.join(names)} are both a {role}. Keep one.")
    return names[0] if names else None


def stage_of(keys: schema.Keys) -> str | None:
    """The instrument that sets the temperatures: a controller, or else the prober's chuck."""
    if not keys.temperatures:
        return None
    name = instrument_for(keys, "temperature") or instrument_for(keys, "prober")
    if name is None or family_of(keys.instruments[name].model) == "manual":
        raise InputError(
            "temperatures need a temperature controller or a prober with a thermal chuck. "
            "To state a temperature that you set yourself, use conditions.temperature."
        )
    if keys.conditions.temperature is not None:
        raise InputError("conditions.temperature and [[temperatures]] are both given. Keep one.")
    return name


def check_wiring(keys: schema.Keys) -> None:
    """Raise `InputError` at the first thing that does not fit."""
    for name, entry in keys.instruments.items():
        _check_instrument(f"instruments.{name}", entry)
    _check_terminals(keys)
    _check_matrix(keys)
    _check_sites(keys)
    stage_of(keys)


def _check_instrument(where: str, entry: schema.Instrument) -> None:
    if family_of(entry.model) is None:
        raise InputError(
            f'{where}.model "{entry.model}" is unknown. {_nearest_model(entry.model)} If it is a '
            "relative of a listed model, with the same commands, give the one whose limits it "
            "keeps to, with unlisted = true. For any other, see station.register_instrument."
        )
    if not entry.resource and family_of(entry.model) != "manual":
        raise InputError(
            f'{where}.resource is missing. Give its VISA name, such as "GPIB0::17::INSTR".'
        )
    choices = model_named(entry.model).load().OPTIONS
    for key, value in entry.options.items():
        if key not in choices:
            raise InputError(
                f"{where}.options.{key} is not a known key. {suggestion(key, choices)}"
            )
        default, allowed = choices[key].default, choices[key].allowed
        same_type = type(value) is type(default) or (type(value), type(default)) == (int, float)
        if not same_type or (allowed and value not in allowed):
            wanted = " or ".join(map(repr, allowed)) or f"a value like {default!r}"
            raise InputError(f"{where}.options.{key} must be {wanted}, not {value!r}.")


def _nearest_model(name: str) -> str:
    panels = [panel.lower() for model in MODELS.values() for panel in model.load().MODELS]
    hint = suggestion(name, dict.fromkeys([*MODELS, *panels]))
    return hint if hint.endswith("?") else suggestion(name, MODELS)


def _check_terminals(keys: schema.Keys) -> None:
    meters = [
        n
        for n, entry in keys.instruments.items()
        if model_named(entry.model).role == "source_meter"
    ]
    taken: dict[tuple[str, int], str] = {}
    for name, terminal in terminals_of(keys).items():
        where = f"terminals.{name}"
        if terminal.ground == (terminal.instrument is not None):
            raise InputError(
                f"{where} needs either an instrument and channel, or ground = true. "
                "If it is cabled to an SMU, name that: it is then held at 0 V."
            )
        if terminal.instrument is None:
            if name in ("gate", "drain"):
                raise InputError(f"{where} needs an SMU, so it cannot be ground.")
            if terminal.remote_sense or terminal.through:
                raise InputError(f"{where} is ground, so it takes no remote_sense and no through.")
            continue
        if terminal.instrument not in meters:
            hint = suggestion(terminal.instrument, meters)
            raise InputError(f'{where}: there is no source meter "{terminal.instrument}". {hint}')
        other = taken.setdefault((terminal.instrument, terminal.channel), name)
        if other != name:
            raise InputError(f"{where} and terminals.{other} are on the same channel. Move one.")
    if idle := set(meters) - {instrument for instrument, _ in taken}:
        raise InputError(f"instruments.{min(idle)} drives no terminal. Give it one or remove it.")


def _check_matrix(keys: schema.Keys) -> None:
    terminals, matrix = terminals_of(keys), instrument_for(keys, "matrix")
    if matrix is None:
        if any(t.matrix_input for t in terminals.values()) or any(d.pins for d in keys.devices):
            raise InputError("matrix_input and pins need a matrix among the instruments.")
        return
    for name, terminal in terminals.items():
        if terminal.matrix_input is None:
            raise InputError(f"terminals.{name} needs a matrix_input, as it is behind {matrix}.")
        for other_name, other in terminals.items():
            shared = other_name != name and other.matrix_input == terminal.matrix_input
            if shared and not (terminal.ground and other.ground):
                raise InputError(
                    f"terminals.{name} and terminals.{other_name} share matrix input "
                    f"{terminal.matrix_input}. Only grounded terminals may."
                )
    for device in keys.devices:
        if device.pins is None:
            raise InputError(f'device "{device.name}" needs pins, as it is behind {matrix}.')
        closed = crosspoints(keys, device)
        for pin, inputs in Counter(pin for _, pin in closed).items():
            if inputs > 1:
                raise InputError(
                    f'device "{device.name}" would join two matrix inputs on pin {pin}. '
                    "Give each terminal its own pin."
                )


def crosspoints(keys: schema.Keys, device: schema.Device) -> frozenset[tuple[int, int]]:
    """The relays that connect a device."""
    return frozenset(
        (terminal.matrix_input, getattr(device.pins, name))
        for name, terminal in terminals_of(keys).items()
        if terminal.matrix_input and device.pins
    )


def is_by_hand(keys: schema.Keys) -> bool:
    """Whether an operator moves from device to device, on no wafer."""
    manual = any(entry.model.lower() == "manual" for entry in keys.instruments.values())
    return manual and keys.wafer is None


def with_own_sites(keys: schema.Keys) -> schema.Keys:
    """By hand, each device is a place of its own, unless subsites or pins say otherwise."""
    if not is_by_hand(keys) or any(device.subsite or device.pins for device in keys.devices):
        return keys
    devices = [device.model_copy(update={"subsite": k}) for k, device in enumerate(keys.devices)]
    return keys.model_copy(update={"devices": devices})


def _check_sites(keys: schema.Keys) -> None:
    prober = instrument_for(keys, "prober")
    if (prober is None) != (keys.wafer is None) and not is_by_hand(keys):
        raise InputError('[wafer] and a prober go together. To step by hand, use model = "manual".')
    seen: dict[object, str] = {}
    for device in keys.devices:
        if device.name in seen.values():
            raise InputError(f'two devices are named "{device.name}". Rename one.')
        site = (device.subsite if prober else 0, crosspoints(keys, device))
        if (other := seen.setdefault(site, device.name)) != device.name:
            raise InputError(
                f'devices "{other}" and "{device.name}" are on the same probes, so one transistor '
                "would be measured as both. Give them different subsites or pins, or add a "
                'prober with model = "manual".'
            )
