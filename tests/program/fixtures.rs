//! Data written by the first release, read by this one.
