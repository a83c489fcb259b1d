"""What an investment returns. Savings come at the end of each year, and nothing is left over at the end."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class CashFlow:
    investment: float
    saving_per_year: float
    replacement: float
    """What a new battery costs each time that its life ends."""
    life_years: float
    years: int
    discount_rate: float

    @property
    def replaced_at_years(self) -> list[float]:
        """A battery that is spent just as the last year ends is not replaced."""
        return [n * self.life_years for n in range(1, math.ceil(self.years / self.life_years))]

    def present_value(self, amount: float, at_years: float) -> float:
        return amount / math.pow(1 + self.discount_rate, at_years)

    @property
    def npv(self) -> float:
        savings = sum(self.present_value(self.saving_per_year, year) for year in range(1, self.years + 1))
        replacements = sum(self.present_value(self.replacement, at) for at in self.replaced_at_years)
        return savings - replacements - self.investment

    @property
    def payback_years(self) -> float | None:
        """When the savings first cover the investment and the replacements so far, undiscounted."""
        if self.saving_per_year <= 0:
            return None
        saved_in_a_life = self.saving_per_year * self.life_years
        if self.investment <= saved_in_a_life:
            return self.investment / self.saving_per_year
        if saved_in_a_life <= self.replacement:
            return None
        replacements = math.ceil((self.investment - saved_in_a_life) / (saved_in_a_life - self.replacement))
        return (self.investment + replacements * self.replacement) / self.saving_per_year
