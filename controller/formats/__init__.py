"""Files and protobuf messages, to and from the model."""
