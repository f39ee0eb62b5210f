"""A processor with a fault that can be switched on and off, to run last in a real service."""

from msgspec import Struct

from gridloop.contracts.clock import STAGES
from gridloop.runtime.processor import Processor, Service


class Nothing(Struct):
    pass


def with_fault(service, is_broken):
    """``is_broken(step)`` is asked once the real processors have changed their state and emitted."""

    class Faulty(Processor[Nothing]):
        state_type, stage = Nothing, STAGES[-1]

        def observe(self, step):
            if is_broken(step):
                raise ZeroDivisionError("a fault for the test")

    return Service(service.name, [*service._makers, Faulty])
