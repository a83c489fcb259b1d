"""Words that the terminal, the console and the reports share."""

IDLE_KW = 0.5
"""Less than this is shown as no power."""
CONTROLLERS = {
    "ems": "EMS",
    "rule": "Rule-based PMS",
    "peak-shaving": "Peak shaving",
    "hindsight": "Hindsight",
}


def doing(group: str, run: bool, kw: float) -> str:
    if group in ("gensets", "engines"):
        return "running" if run else "off"
    forward, reverse = {"machines": ("driving", "generating"), "batteries": ("discharging", "charging")}.get(
        group, ("supplying", "")
    )
    return forward if kw > IDLE_KW else reverse if kw < -IDLE_KW else "idle"


def duration(seconds: float) -> str:
    if seconds >= 10 * 86_400:
        return f"{seconds / 86_400:,.0f} days"
    if 0 < seconds < 100:
        return f"{seconds:.3g} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
