"""DAPP on files of meter readings."""
