"""A module for each kind of device, which defines ``Rule``, a ``bidding.device.DeviceRule``."""
