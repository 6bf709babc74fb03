"""Version 1 of the API: stubs generated from the .proto files beside them."""
