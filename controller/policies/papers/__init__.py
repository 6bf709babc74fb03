"""The published strategies, each as its paper describes it. See docs/policies.md."""
