"""Serve a recipe's instruments on 127.0.0.1, wired to simulated devices."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import fields
from os import PathLike
from typing import Self

from drivers.bench import Clock
from drivers.models import family_of, model_named, panel_name
from drivers.own import OwnDriver
from drivers.probers.manual_prober import Request
from simulated_instruments.instrument import Instrument
from simulated_instruments.links.server import LINK_FAULTS, Service, UnavailableError, serve
from simulated_instruments.models import SIMULATORS, simulator_of
from simulated_instruments.physics.aging import Aging
from simulated_instruments.physics.device import Mosfet
from simulated_instruments.physics.disturbances import Disturbances
from simulated_instruments.physics.exposure import Exposure
from simulated_instruments.physics.wafer import Site, Wafer
from simulated_instruments.physics.world import Wiring, World
from station.errors import InputError, suggestion
from station.recipe import schema
from station.recipe.loading import Recipe, load_recipe
from station.recipe.wiring import instrument_for, terminals_of
from station.running.replaying import replay_of

DEVICE_FAULTS = ("overflow", "compliance", "breakdown")


class Simulation:
    """A simulated bench, as `simulate` makes it. Close it, or use it in a `with` block."""

    def __init__(self, recipe: Recipe) -> None:
        self._world = _world(recipe)
        self._servers: dict[str, Service] = {}
        with ExitStack() as unless_all_start:
            unless_all_start.callback(self.close)
            for name, entry in recipe.keys.instruments.items():
                for label, simulator in _simulators(name, entry, self._world):
                    try:
                        self._servers[label] = serve(simulator, recipe.keys.simulation.link)
                    except UnavailableError as error:
                        raise InputError(str(error)) from error
            unless_all_start.pop_all()

    @property
    def resources(self) -> dict[str, str]:
        """The VISA resource of each instrument, by its name in the recipe."""
        return {name: server.resource for name, server in self._servers.items()}

    @property
    def exposure(self) -> Exposure:
        """What the devices have been through."""
        return self._world.exposure

    @property
    def live_outputs(self) -> list[tuple[str, int]]:
        """Each instrument and channel that is not at zero and off."""
        with self._world.lock:
            return self._world.live_outputs

    @property
    def instrument_time(self) -> float:
        """The seconds that real instruments would have taken so far."""
        return self._world.clock

    def true_v_t(
        self,
        device: str,
        v_ds: float,
        *,
        v_bs: float = 0.0,
        die: tuple[int, int] = (0, 0),
        temperature: float = 300.0,
    ) -> float:
        """The threshold that the model device really has while it is fresh."""
        mosfet = self._world.wafer.site(device, die).mosfet
        if not isinstance(mosfet, Mosfet):
            raise InputError(
                f'"{device}" replays measured curves, whose true threshold nobody knows. '
                "Compare with `extract` on their file."
            )
        return mosfet.threshold(v_ds, v_bs, temperature)

    def defect(self, device: str, die: tuple[int, int] = (0, 0)) -> str:
        """The defect that the device was given, or an empty string."""
        return self._world.wafer.site(device, die).defect

    def inject(self, fault: str, instrument: str | None = None, *, after: int = 0) -> None:
        """Arrange one fault.

        "overflow", "compliance" and "breakdown" strike the device `after` that many readings.
        "timeout", "late", "cut", "drop", "dead" and "error" strike the named instrument (or the
        first) `after` that many characters of its replies.
        """
        name = instrument or next(iter(self._servers))
        if name not in self._servers:
            raise InputError(f'There is no instrument "{name}". {suggestion(name, self._servers)}')
        if fault in DEVICE_FAULTS:
            with self._world.lock:
                self._world.schedule(fault, after)
        elif fault in LINK_FAULTS:
            self._servers[name].inject(fault, after)
        else:
            hint = suggestion(fault, (*DEVICE_FAULTS, *LINK_FAULTS))
            raise InputError(f'There is no fault "{fault}". {hint}')

    def close(self) -> None:
        """Stop the servers."""
        for server in self._servers.values():
            server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def simulate(recipe: str | PathLike[str]) -> Simulation:
    """Start the recipe's simulated bench. Pass it to `run`, or connect to its `resources`."""
    return Simulation(load_recipe(recipe))


class ModelledClock(Clock):
    """Counts the host's waits as instrument time, and waits them out only as `time_scale` asks."""

    def __init__(self, simulation: Simulation) -> None:
        self._world = simulation._world  # noqa: SLF001
        with self._world.lock:
            self._world.count_waits()

    def now(self) -> float:
        """Modelled seconds."""
        return self._world.clock

    def sleep(self, seconds: float, stop: Callable[[], bool]) -> None:
        """Let modelled time pass."""
        super().sleep(seconds * self._world.time_scale, stop)
        with self._world.lock:
            self._world.clock += seconds


def simulated_operator(
    simulation: Simulation, prompt: Callable[[Request], None] | None
) -> Callable[[Request], None]:
    """Someone who does what a manual prober asks for, once it has been shown."""
    world = simulation._world  # noqa: SLF001

    def obey(request: Request) -> None:
        if prompt:
            prompt(request)
        with world.lock:
            if request.action == "move":
                world.move(request.die, request.subsite)
            else:
                world.set_contact(request.action == "land")

    return obey


def time_spent(simulation: Simulation) -> dict[tuple[str, str], float]:
    """The seconds that each terminal's SMU has spent "integrating" and "ranging"."""
    world = simulation._world  # noqa: SLF001
    terminals = {node: terminal for terminal, node in world.wiring.nodes.items()}
    with world.lock:
        return {(terminals.get(node, ""), use): s for (node, use), s in world.spent.items()}


def put_under_probes(simulation: Simulation, recipe: Recipe) -> None:
    """The recipe's one device, as an operator would."""
    (device,), world = recipe.keys.devices, simulation._world  # noqa: SLF001
    site = _site(recipe, device)
    with world.lock:
        world.present(device.name, site)


def _simulators(
    name: str, entry: schema.Instrument, world: World
) -> Iterator[tuple[str, Instrument]]:
    """By the instrument's name or, for a further resource of a user's driver, NAME.OPTION."""
    driver, labels = model_named(entry.model).load(), [name]
    if family_of(entry.model) == "manual":
        return
    models, options = [entry.model], dict[str, object](entry.options)
    if issubclass(driver, OwnDriver):
        labels += [f"{name}.{option}" for option in driver.KIND.more_resources]
        models, options = list(driver.KIND.simulated_as), {}
        if len(models) != len(labels) or not all((family_of(m) or m) in SIMULATORS for m in models):
            raise InputError(
                f'The driver of "{entry.model}" names no simulator for each of its resources. '
                f"Give it simulated_as, from: {', '.join(SIMULATORS)}. Or rehearse with a built-in "
                "model."
            )
    for label, model in zip(labels, models, strict=True):
        family = family_of(model) or model
        stated = {"model": panel_name(model)} if model.lower() != family else {}
        yield label, simulator_of(family)(name, world, options | stated)


def _world(recipe: Recipe) -> World:
    keys, terminals = recipe.keys, terminals_of(recipe.keys)
    wafer = Wafer(
        {device.name: _site(recipe, device) for device in keys.devices},
        tuple(die or (0, 0) for die in recipe.plan.dies),
        keys.simulation.seed,
        **keys.simulation.wafer.model_dump(),
    )
    wiring = Wiring(
        {
            name: (t.instrument, t.channel) if t.instrument else None
            for name, t in terminals.items()
        },
        {name: t.matrix_input for name, t in terminals.items() if t.matrix_input},
        prober=instrument_for(keys, "prober") is not None,
        through={(t.instrument, t.channel): t.through for t in terminals.values() if t.instrument},
    )
    return World(
        wafer,
        wiring,
        temperature=keys.conditions.temperature or 300.0,
        noise=keys.simulation.noise,
        noise_floor=keys.simulation.noise_floor,
        time_scale=keys.simulation.time_scale,
        disturbances=Disturbances(
            **{size.name: getattr(keys.simulation, size.name) for size in fields(Disturbances)}
        ),
    )


def _site(recipe: Recipe, device: schema.Device) -> Site:
    model = recipe.keys.simulation.devices.get(device.name, schema.SimulatedDevice())
    polarity = 1 if device.polarity == "n" else -1
    mosfet = (
        replay_of(recipe, device.name, model.curves)
        if model.curves is not None
        else Mosfet(
            0.45 * polarity if model.v_t is None else model.v_t,
            polarity,
            device.width,
            device.length,
            **model.model_dump(exclude={"v_t", *schema.BESIDE_CURVES}, exclude_none=True),
        )
    )
    pins = device.pins.model_dump() if device.pins else {}
    planned = next(each for each in recipe.plan.devices if each.name == device.name)
    stressed = any(sweep.age for sweep in planned.sweeps)
    given, aging = model.aging or (schema.SimulatedAging() if stressed else None), None
    if given:
        aging = Aging(**given.model_dump() | {"voltage": given.voltage or device.max_voltage})
    return Site(
        mosfet, device.subsite, pins, model.defect, model.short_resistance, model.hysteresis, aging
    )
