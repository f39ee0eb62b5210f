"""A feeder's circuit and its power flow, which the simulator and the network service both need."""
