//! The README's transcript, replayed.
