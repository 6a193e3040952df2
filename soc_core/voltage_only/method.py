"""The method, as the catalogue lists it."""

from soc_core.method.core import Method
from soc_core.voltage_only.core import Inferring
from soc_core.voltage_only.inverse import InverseModel

VOLTAGE_ONLY = Method(
    core=Inferring,
    model=InverseModel,
    summary="For a product with no current sensor: the calibrated model, solved for the current that it then counts",
)
