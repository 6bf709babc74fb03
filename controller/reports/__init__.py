"""What people read afterwards: plan reports, bills of materials and plots."""
