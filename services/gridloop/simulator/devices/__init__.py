"""A module for each kind of device, which defines ``Model``, a ``simulator.device.DeviceModel``."""
