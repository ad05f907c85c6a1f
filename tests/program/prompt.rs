//! The prompt, driven through a pseudo-terminal.
