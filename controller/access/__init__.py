"""Who is calling, and over what: `tokens.py` has bearer tokens and roles, `tls.py` certificates.

The listeners, the command line and the connections to devices and etcd all use these.
"""
