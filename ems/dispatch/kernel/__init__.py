"""The compiled optimiser. Its arrays stay inside this package: all else goes through `Kernel`."""

from ems.dispatch.kernel.interface import Kernel

__all__ = ["Kernel"]
