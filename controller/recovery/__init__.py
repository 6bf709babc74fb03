"""What happens after a failure, a repair or a drain."""
