"""The compiled optimiser. Its arrays stay inside this package: all else calls `Kernel.solve`."""

from ems.dispatch.kernel.interface import Kernel

__all__ = ["Kernel"]
