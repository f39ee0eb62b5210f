"""Events that an operator schedules across feeders and programs."""
