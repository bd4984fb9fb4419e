"""A wafer recipe for each prober, and a driver wired straight to its simulator."""

from pyvisa import VisaIOError, constants

from drivers.links.link import Address
from drivers.models import MODELS
from simulated_instruments.models import simulator_of
from simulated_instruments.physics.device import Mosfet
from simulated_instruments.physics.wafer import Site, Wafer
from simulated_instruments.physics.world import Wiring, World
from tests.recipes import device, one_device

PROBERS = {
    "sentio": ("sentio", {}),
    "velox-gpib": ("velox", {"framing": "gpib"}),
    "velox-socket": ("velox", {"framing": "socket"}),
}
DIES = ((-1, 0), (0, 0), (1, 0), (2, 3), (5, 6))


def on_prober(kind, dies=((-1, 0), (0, 0), (2, 1)), timeout=10.0, **options):
    """One device on each of two subsites, and no two of them with the same threshold."""
    model, framing = PROBERS[kind]
    recipe = one_device(v_g={"start": 0.0, "stop": 1.2, "step": 0.025}, v_ds=[0.05])
    recipe["instruments"]["prober"] = {
        "model": model,
        "resource": "GPIB0::13::INSTR",
        "timeout": timeout,
        "options": framing | options,
    }
    recipe["wafer"] = {"dies": [list(die) for die in dies]}
    recipe["devices"] = [device("first"), device("second", subsite=1)]
    recipe["simulation"] = {
        "devices": {
            "first": {"v_t": 0.40, "temperature_coefficient": -1e-3},
            "second": {"v_t": 0.55, "temperature_coefficient": -1e-3},
        },
        "wafer": {"radial_trend": 0.003, "x_trend": 0.02, "y_trend": -0.01},
    }
    return recipe


def small_world():
    mosfet = Mosfet(0.45, 1, 10e-6, 10e-6)
    wafer = Wafer({"first": Site(mosfet), "second": Site(mosfet, subsite=1)}, DIES)
    return World(wafer, Wiring({}, prober=True))


class Rig:
    """Stands in for the VISA resource, so that a reply which never comes costs no waiting."""

    def __init__(self, kind, options=None, **quirks):
        model, framing = PROBERS[kind]
        self.world = small_world()
        self.prober = simulator_of(model)("prober", self.world, framing | quirks)
        self.sent, self.replies, self.unread, self.late = [], [], b"", b""
        self.tamper = lambda number, reply: reply
        address = Address("TCPIP::127.0.0.1::1::SOCKET", timeout=5.0)
        self.driver = MODELS[model].load()("prober", address, framing | (options or {}))
        self.driver.link.open = self.open
        self.identity = self.driver.connect()

    def open(self):
        self.driver.link._resource, self.unread = self, b""

    def land(self, die=(2, 3), subsite=1):
        self.driver.separate()
        self.driver.move(die, subsite)
        self.driver.contact()

    def tell(self, message):
        """The simulator's replies to a message that goes past the driver."""
        for seconds in self.prober.handle(message):
            self.world.clock += seconds
        replies, self.prober.output = self.prober.output, []
        return replies

    def answer(self, command, reply):
        """From now on, replace the reply to each message that holds `command`."""
        self.tamper = lambda _, true: reply if command in self.sent[-1] else true

    def write_raw(self, data):
        self.sent.append(data.decode().rstrip("\r\n"))
        self.unread, self.late = self.unread + self.late, b""
        for reply in self.tell(self.sent[-1]):
            self.unread += self.tamper(len(self.replies), reply).encode("latin-1")
            self.replies.append(reply)

    def read_bytes(self, count):
        if not 0 < count <= len(self.unread):
            self.unread = b""
            raise VisaIOError(constants.StatusCode.error_timeout)
        data, self.unread = self.unread[:count], self.unread[count:]
        return data

    def read_raw(self):
        return self.read_bytes(self.unread.find(b"\n") + 1)
