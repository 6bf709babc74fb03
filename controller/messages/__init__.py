"""Protobuf messages, to and from the model."""
