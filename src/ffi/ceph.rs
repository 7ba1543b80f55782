//! The profiles of Ceph's stock plugins.
