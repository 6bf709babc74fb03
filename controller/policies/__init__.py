"""Online decisions: provisioning, restoration and VON mapping. No I/O, no clock."""
