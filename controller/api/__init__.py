"""What the daemon serves: gRPC, HTTP and metrics."""
