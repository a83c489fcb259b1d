"""A renewable source."""

from pydantic import Field

from ems.plant.capabilities import Capabilities
from ems.plant.components.unit import OnBus
from ems.schema import Positive


class Renewable(OnBus):
    """Solar panels or a wind turbine. Its power is taken as it comes, and is no part of the reserve."""

    kind = "renewable"
    group = "renewables"
    system = "pms"

    rated_kw: Positive = Field(description="Most power at the bus, in the best weather.")

    def capabilities(self) -> Capabilities:
        return Capabilities(must_report=True, rated_kw=self.rated_kw, is_intermittent=True)
