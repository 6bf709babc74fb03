"""The journal: SQLite and etcd behind one interface."""
