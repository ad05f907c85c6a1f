//! Model checking of the three roles.
